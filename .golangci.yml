version: "2"
run:
  allow-parallel-runners: true
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - gocritic
    - lll
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - rowserrcheck
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
  settings:
    lll: {line-length: 140, tab-width: 4}
    revive:
      enable-default-rules: true
      rules:
        # IdP is the field's own spelling.
        - name: var-naming
          arguments: [["ID"], [], [{skip-initialism-name-checks: true}]]
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]

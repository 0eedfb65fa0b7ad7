// Package scaffold writes a new provider's module, for "foyer plugin new".
package scaffold

import (
	"bytes"
	"cmp"
	"embed"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"text/template"
)

const (
	sdkModule  = "github.com/foyer-auth/foyer/core"
	sdkVersion = "v0.2.0"
)

var (
	//go:embed template
	templates embed.FS

	validName     = regexp.MustCompile(`^[a-z][a-z0-9_-]{0,62}$`)
	validModule   = regexp.MustCompile(`^[a-z0-9][\w.~-]*(/[\w~-][\w.~-]*)*$`)
	sdkModuleLine = regexp.MustCompile(`(?m)^module ` + regexp.QuoteMeta(sdkModule) + `\s*$`)
)

// Options says what to write.
type Options struct {
	Name string
	Dir  string
	// Kind is "oauth" or "form".
	Kind string
	// Module defaults to example.com/foyer-provider-NAME.
	Module string
	// SDK, if set, is a checkout of core, or of the repository that holds it.
	SDK string
}

// Write writes the module. If any of its files exists, it writes nothing.
func Write(options Options) error {
	if !validName.MatchString(options.Name) {
		return fmt.Errorf("%q is not a name of lower-case letters, digits, - and _ that starts with a letter", options.Name)
	}
	if options.Kind != "oauth" && options.Kind != "form" {
		return fmt.Errorf("%q is not a kind of provider; choose oauth or form", options.Kind)
	}
	program := "foyer-provider-" + options.Name
	options.Module = cmp.Or(options.Module, "example.com/"+program)
	if !validModule.MatchString(options.Module) {
		return fmt.Errorf("%q is not a module path", options.Module)
	}
	var err error
	if options.SDK, err = findSDK(options.SDK); err != nil {
		return err
	}

	files := map[string][]byte{}
	for source, target := range map[string]string{
		"go.mod":                           "go.mod",
		"gitignore":                        ".gitignore",
		"Makefile":                         "Makefile",
		"README.md":                        "README.md",
		options.Kind + "/provider.go":      "provider.go",
		options.Kind + "/provider_test.go": "provider_test.go",
		"main.go":                          filepath.Join("cmd", program, "main.go"),
	} {
		target = filepath.Join(options.Dir, target)
		if files[target], err = render(source, options); err != nil {
			return err
		}
	}
	return writeNewFiles(files)
}

func findSDK(given string) (string, error) {
	if given == "" {
		return "", nil
	}
	for _, dir := range []string{given, filepath.Join(given, "core")} {
		if content, err := os.ReadFile(filepath.Join(dir, "go.mod")); err == nil && sdkModuleLine.Match(content) {
			return filepath.Abs(dir)
		}
	}
	return "", fmt.Errorf("%s is not a checkout of %s", given, sdkModule)
}

func render(name string, options Options) ([]byte, error) {
	parsed, err := template.ParseFS(templates, "template/"+name+".tmpl")
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = parsed.Execute(&out, struct {
		Options
		SDKModule, SDKVersion string
	}{options, sdkModule, sdkVersion})
	return out.Bytes(), err
}

func writeNewFiles(files map[string][]byte) error {
	for _, path := range slices.Sorted(maps.Keys(files)) {
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s already exists; choose another --dir", path)
		}
	}
	for path, content := range files {
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, content, 0o644); err != nil {
			return err
		}
	}
	return nil
}

# Binaries build without cgo. Only the race detector needs it.
export CGO_ENABLED = 0

PREFIX   ?= /usr/local
VERSION  ?= $(shell git describe --tags --match 'host/v*' 2>/dev/null | sed 's|^host/v||' | grep . || echo 0.2.0-dev)
TOOLS    := $(CURDIR)/.tools
PROGRAMS := ./host/cmd/foyer $(addprefix ./,$(wildcard plugins/*/cmd/foyer-provider-*))
BUILD     = go build -ldflags '-s -w -X github.com/foyer-auth/foyer/host/internal/cli.version=$(VERSION)'
TARGETS  := linux_amd64 linux_arm64 darwin_amd64 darwin_arm64
# SQLite's translated C keeps its memory outside Go's heap, where the race detector sees nothing, and is very slow under it.
RACE_FLAGS := -race -gcflags=modernc.org/sqlite/lib=-race=false
GO_TEST_FLAGS := $(if $(RACE),$(RACE_FLAGS))
GO_TEST_ENV   := $(if $(RACE),CGO_ENABLED=1)

.PHONY: build run install dist test test-postgres quick cover test-deps lint lint-go cross generate tidy bench chaos fuzz clean

build:
	$(BUILD) -o bin/ $(PROGRAMS)
	@chmod go-w bin bin/*

run: build
	@bin/foyer init --config configs/foyer.yaml
	@echo "Open http://localhost:8080"
	@exec bin/foyer serve --config configs/foyer.yaml

install: build
	install -d $(DESTDIR)$(PREFIX)/bin
	install -m 0755 $(addprefix bin/,$(notdir $(PROGRAMS))) $(DESTDIR)$(PREFIX)/bin

dist:
	rm -rf dist
	set -e; umask 022; for target in $(TARGETS); do \
		name=foyer_$(VERSION)_$$target; \
		GOOS=$${target%_*} GOARCH=$${target#*_} $(BUILD) -trimpath -o dist/$$name/ $(PROGRAMS); \
		cp LICENSE README.md deploy/foyer.* dist/$$name/; \
		tar -C dist --owner=0 --group=0 -czf dist/$$name.tar.gz $$name; \
		rm -r dist/$$name; \
	done
	cd dist && shasum -a 256 *.tar.gz >SHA256SUMS

# The end-to-end tests run binaries, which go's test cache cannot see. go vet is part of lint.
test:
	set -e; bin=$$(mktemp -d); trap 'rm -rf $$bin' EXIT; \
	go build -ldflags '-s -w' -o $$bin/ $(filter-out ./host/%,$(PROGRAMS)); \
	$(GO_TEST_ENV) go build $(GO_TEST_FLAGS) -ldflags '-s -w' -o $$bin/ ./host/cmd/foyer; \
	$(GO_TEST_ENV) FOYER_TEST_BIN=$$bin go test $(GO_TEST_FLAGS) -vet=off -count=1 -timeout 30m work

# The tests of whole nodes, on the database that they do not use by default.
test-postgres:
	FOYER_TEST_DATABASE=postgres go test -vet=off -count=1 \
		$(addprefix ./host/internal/,credential factor handoff issuer node recheck rotation signin web)

quick: lint-go
	go test -vet=off -short $$(go list work | grep -v '/e2e')

# Counts only what tests run in their own process: not the built binaries, and not the test harness.
cover:
	go test -coverprofile cover.out -coverpkg $$(go list ./host/... | grep -v -e /nodetest -e /postgrestest | paste -sd, -) ./host/...
	go tool cover -func cover.out | tail -n 1

test-deps:
	tools/test-deps.sh

lint-go: $(TOOLS)/golangci-lint
	@unformatted=$$(git ls-files '*.go' | xargs gofmt -l); test -z "$$unformatted" || { echo "gofmt: $$unformatted"; exit 1; }
	go vet work
	$(TOOLS)/golangci-lint run $$(go list -m -f '{{.Dir}}/...')

lint: lint-go $(TOOLS)/buf $(TOOLS)/protoc-gen-go $(TOOLS)/protoc-gen-go-grpc
	$(MAKE) -C examples/provider-python lint
	npm --prefix e2e/peers run lint
	cd configs/proxies && luacheck --quiet .
	shellcheck .ci/run tools/*.sh e2e/peers/saml-idp
	cd core/proto && $(TOOLS)/buf breaking --against baseline.binpb
	$(MAKE) generate && git diff --exit-code core/internal/pb

# The other systems must at least compile. Nothing is kept, so nothing is optimised.
cross:
	set -e; for system in windows darwin; do GOOS=$$system go build -gcflags 'all=-N -l -dwarf=false' -ldflags -w $(PROGRAMS); done

generate: $(TOOLS)/buf $(TOOLS)/protoc-gen-go $(TOOLS)/protoc-gen-go-grpc
	cd core/proto && PATH="$(TOOLS):$$PATH" buf generate

tidy:
	tools/tidy.sh

bench:
	go test -count=1 -timeout 60m -run '^$$' -bench '$(or $(ONLY),.)' -benchtime 1x -v ./e2e/bench

chaos:
	go test -count=1 -timeout 3h ./host/internal/modeltest -histories $(or $(HISTORIES),500) -steps 100 -seed $(or $(SEED),1)
	go test -count=1 -timeout 3h -v ./e2e/chaos -faults $(or $(FAULTS),100) -seed $(or $(SEED),1)

fuzz:
	tools/fuzz.sh $(or $(FUZZTIME),2m)

$(TOOLS)/%: tools/go.mod
	cd tools && export GOWORK=off && GOBIN=$(TOOLS) go install $$(go list tool | grep '/$*$$')
	@touch $@

clean:
	rm -rf bin dist .tools

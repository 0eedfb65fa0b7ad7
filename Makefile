# Binaries build without cgo. Only the race detector needs it.
export CGO_ENABLED = 0

PREFIX  ?= /usr/local
VERSION ?= $(shell git describe --tags --match 'host/v*' 2>/dev/null | sed 's|^host/v||' | grep . || echo 0.1.0-dev)
LDFLAGS := -s -w -X github.com/foyer-auth/foyer/host/internal/cli.version=$(VERSION)
TOOLS   := $(CURDIR)/.tools
PROGRAMS = ./host/cmd/foyer $(addprefix ./,$(wildcard plugins/*/cmd/foyer-provider-*))
PACKAGES = $(shell go list -m -f '{{.Dir}}/...')

.PHONY: build run test test-race test-deps lint generate tidy clean

build:
	go build -ldflags '$(LDFLAGS)' -o bin/ $(PROGRAMS)

run: build
	bin/foyer init --config configs/foyer.yaml
	bin/foyer serve --config configs/foyer.yaml

test:
	go test $(TESTFLAGS) work

tidy:
	tools/tidy.sh

generate: $(TOOLS)/buf $(TOOLS)/protoc-gen-go $(TOOLS)/protoc-gen-go-grpc
	cd core/proto && PATH="$(TOOLS):$$PATH" buf generate

$(TOOLS)/%: tools/go.mod
	cd tools && GOWORK=off GOBIN=$(TOOLS) go install $$(GOWORK=off go list tool | grep '/$*$$')
	@touch $@

clean:
	rm -rf bin dist .tools

#!/bin/sh
# Runs "go mod tidy" in the named modules, or in all of the workspace.
#
# Tidying ignores go.work, and siblings are required at a version that may have
# no tag yet. So it works on a copy of go.mod that replaces them with their folders.
set -eu
cd "$(dirname "$0")/.."
root=$PWD
prefix=github.com/foyer-auth/foyer
siblings=$(sed -n 's|.*=> \./||p' go.work)
# shellcheck disable=SC2046 # one word for each module
[ $# -gt 0 ] || set -- $(go list -m -f '{{.Dir}}')

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export GOWORK=off
for module; do
	cd "$root" && cd "$module"
	cp go.mod "$scratch/go.mod"
	touch go.sum && cp go.sum "$scratch/go.sum"
	for sibling in $siblings; do
		go mod edit -replace "$prefix/$sibling=$root/$sibling" "$scratch/go.mod"
	done
	go mod tidy -modfile "$scratch/go.mod"
	for sibling in $siblings; do
		go mod edit -dropreplace "$prefix/$sibling" "$scratch/go.mod"
	done
	sed "s|\($prefix/[a-z/]*\) v0\.0\.0-[0-9-]*|\1 v0.1.0|" "$scratch/go.mod" >go.mod
	cp "$scratch/go.sum" go.sum
done

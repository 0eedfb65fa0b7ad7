#!/bin/sh
# Runs every fuzz target in turn.
#
# Usage: fuzz.sh DURATION
set -eu
cd "$(dirname "$0")/.."
git grep -o '^func Fuzz[A-Za-z0-9]*' -- '*_test.go' | while IFS=: read -r file declaration; do
	target=${declaration#func }
	echo "== $target"
	go test -run '^$' -fuzz "^$target\$" -fuzztime "$1" -fuzzminimizetime 2s "./$(dirname "$file")" </dev/null
done

#!/bin/sh
# Tags a release: each module after those that it requires, with their versions
# and sums committed first, so that "go install" works at every tag. It pushes nothing.
#
# Usage: tag.sh vX.Y.Z
set -eu
version=${1:?usage: tag.sh vX.Y.Z}
cd "$(dirname "$0")/.."
root=$PWD
prefix=$(sed -n 's|^module \(.*\)/core$|\1|p' core/go.mod)

echo "$version" | grep -Eq '^v[01]\.[0-9]+\.[0-9]+(-[0-9A-Za-z.]+)?$' || { echo "$version is not of the form v0.Y.Z or v1.Y.Z" >&2; exit 2; }
[ -z "$(git status --porcelain)" ] || { echo "commit or drop your changes first" >&2; exit 1; }
[ -z "$(git tag --list "*/$version")" ] || { echo "$version has tags already" >&2; exit 1; }

# Sums come from the new tags, so go fetches our own modules from this clone.
# A cache of its own keeps a release that is abandoned out of the real one.
cache=$(mktemp -d)
trap 'GOMODCACHE=$cache go clean -modcache' EXIT
GOPROXY="file://$(go env GOMODCACHE)/cache/download,$(go env GOPROXY)"
export GOPROXY GOMODCACHE="$cache" GOWORK=off GOPRIVATE="$prefix"
export GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0="url.file://$root.insteadOf" GIT_CONFIG_VALUE_0="https://$prefix"

edit() {
	sed -E "$2" "$1" >"$cache/edited"
	cat "$cache/edited" >"$1"
}

require_version() {
	edit "$1" "s|($prefix/[a-z/]+) v[0-9][^ ]*|\\1 $version|"
}

commit() {
	git diff --quiet || git commit --quiet --all --message "$1"
}

release() {
	for module; do
		require_version "$module/go.mod"
		(cd "$module" && go mod tidy)
	done
	commit "Require $version in $*"
	for module; do
		git tag --annotate --message "$module $version" "$module/$version"
		echo "tagged $module/$version"
	done
}

# The version that each plugin reports, and that of core which a new plugin requires.
for file in $(git grep -lE '^[[:space:]](sdk)?Version(:| =) +"' -- plugins host/internal/cli/scaffold/scaffold.go ':!*_test.go'); do
	edit "$file" "s/^([[:space:]](sdk)?Version(:| =) +\"v?)[^\"]*/\\1${version#v}/"
done
for file in go.work e2e/go.mod examples/go.mod; do
	require_version "$file"
done
release core
release registry plugins/oidc
# shellcheck disable=SC2046 # one word for each folder
release host $(git ls-files 'plugins/*/go.mod' | sed 's|/go.mod||' | grep -vx plugins/oidc)
echo "Publish with: git push --follow-tags"

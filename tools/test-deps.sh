#!/usr/bin/env bash
# Installs the peers and linters that the tests need, on Debian. It starts no
# service: the tests run each peer themselves, on loopback.
set -euo pipefail
cd "$(dirname "$0")/../e2e/peers"

packages=(
	chromium fonts-liberation nginx caddy haproxy apache2-bin libapache2-mod-auth-openidc lua-socket git curl
	oathtool openssl php-cli php-xml php-mbstring
	slapd samba samba-ad-provision samba-dsdb-modules samba-vfs-modules iproute2
	freeradius postgresql pgbouncer sqlite3 systemd wrk shellcheck lua-check
	protobuf-compiler python3-grpcio python3-protobuf python3-typeshed flake8 mypy
)
command -v node >/dev/null || packages+=(nodejs)
command -v npm >/dev/null || packages+=(npm)
# Installing Exim would remove any other mail server.
[[ -e /usr/sbin/sendmail ]] || packages+=(exim4-daemon-light)

as_root() {
	if [[ $EUID -eq 0 ]]; then "$@"; else sudo "$@"; fi
}

installed() {
	[[ $(dpkg-query --show --showformat '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

policy=/usr/sbin/policy-rc.d
restore_policy() {
	as_root rm -f "$policy"
	[[ ! -e $policy.foyer ]] || as_root mv "$policy.foyer" "$policy"
}

# Debian starts a server as it installs it, unless policy-rc.d forbids that.
install_stopped() (
	[[ ! -e $policy ]] || as_root mv --no-clobber "$policy" "$policy.foyer"
	trap restore_policy EXIT
	printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
	as_root chmod 755 "$policy"
	as_root apt-get update
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends "$@"

	# Nor should a server that was installed just now start at the next boot.
	command -v systemctl >/dev/null || return 0
	for package; do
		case $package in
		nginx | caddy | haproxy | slapd | freeradius | postgresql | pgbouncer) services=("$package") ;;
		exim4-daemon-light) services=(exim4) ;;
		samba) services=(smbd nmbd samba-ad-dc) ;;
		*) continue ;;
		esac
		as_root systemctl disable "${services[@]}" || echo "warning: $package may start at the next boot" >&2
	done
)

missing=()
for package in "${packages[@]}"; do
	installed "$package" || missing+=("$package")
done
[[ ${#missing[@]} -eq 0 ]] || install_stopped "${missing[@]}"

# Unpacked, not installed: the package depends on a web server.
if [[ ! -d simplesamlphp ]]; then
	scratch=$(mktemp -d)
	trap 'rm -rf "$scratch"' EXIT
	(
		cd "$scratch"
		apt-get download simplesamlphp || { as_root apt-get update && apt-get download simplesamlphp; }
		dpkg-deb --extract simplesamlphp_*.deb unpacked
	)
	mv "$scratch/unpacked" simplesamlphp
fi

# Peers in Go: a test CA, and two OpenID clients.
go_peer() {
	go version -m "bin/$1" 2>/dev/null | grep -q "mod.*$3" || GOBIN=$PWD/bin CGO_ENABLED=0 GOWORK=off go install "$2@$3"
}
go_peer pebble github.com/letsencrypt/pebble/v2/cmd/pebble v2.10.3
go_peer kubelogin github.com/int128/kubelogin v1.36.4
go_peer oauth2-proxy github.com/oauth2-proxy/oauth2-proxy/v7 v7.15.6

if ! cmp --silent package-lock.json node_modules/.installed-lock; then
	npm ci
	cp package-lock.json node_modules/.installed-lock
fi

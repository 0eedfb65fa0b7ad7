#!/bin/sh
# Runs a PostgreSQL for tests, in the foreground, on 127.0.0.1. It creates its data
# in DIR on first use. Connect with postgres://foyer@127.0.0.1:PORT/postgres.
#
# Usage: test-postgres.sh DIR PORT
#        test-postgres.sh DIR PORT PRIMARY_PORT      runs a streaming standby of that server
#        test-postgres.sh --temporary PORT      runs until its input ends, never waits for the disk, and leaves no data
#        test-postgres.sh --find      prints the directory of the server's programs
set -eu
bin=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
[ -x "$bin/initdb" ] || bin=$(dirname "$(command -v initdb)" 2>/dev/null) || true
[ -x "$bin/initdb" ] || { echo "PostgreSQL is not installed" >&2; exit 1; }
[ "$1" != --find ] || { echo "$bin"; exit; }

if [ "$1" = --temporary ]; then
	dir=$(mktemp -d "${TMPDIR:-/tmp}/foyer-postgres-XXXXXX")
	trap 'kill -QUIT $! || true; wait; rm -rf "$dir"' EXIT
	trap exit HUP INT TERM
	POSTGRES_FLAGS="-c fsync=off -c max_connections=500" "$0" "$dir" "$2" &
	read -r _ || true
	exit
fi

dir=$1 port=$2 as=
if [ "$(id -u)" = 0 ]; then
	# PostgreSQL refuses to run as root.
	chown nobody "$dir"
	as="setpriv --reuid=nobody --regid=$(id -g nobody) --clear-groups --pdeathsig=QUIT"
fi
cd "$dir"
[ -d data ] || [ $# -lt 3 ] ||
	$as "$bin/pg_basebackup" --pgdata data --host 127.0.0.1 --port "$3" --username foyer --write-recovery-conf --checkpoint fast --no-sync
[ -d data ] || $as "$bin/initdb" --pgdata data --username foyer --auth trust --encoding UTF8 --locale C --no-sync >/dev/null
# shellcheck disable=SC2086 # The flags are several words.
exec $as "$bin/postgres" -D data -p "$port" -c listen_addresses=127.0.0.1 -c unix_socket_directories= ${POSTGRES_FLAGS:-}

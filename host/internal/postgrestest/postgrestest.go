// Package postgrestest gives the tests of one binary a PostgreSQL server to share.
package postgrestest

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"
)

// T is the part of testing.TB that this package needs.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
}

var errNotInstalled = errors.New("postgresql is not installed; run make test-deps")

// URL starts the server at its first call. If PostgreSQL is not installed, it skips the test, or with CI=true fails it.
func URL(t T) string {
	t.Helper()
	url, err := startOnce()
	if errors.Is(err, errNotInstalled) && os.Getenv("CI") != "true" {
		t.Skipf("%v", err)
	}
	if err != nil {
		t.Fatalf("%v", err)
	}
	return url
}

var startOnce = sync.OnceValues(start)

var (
	// scriptInput stays open, so the server ends when this process does, even by a panic or a timeout.
	scriptInput io.Closer
	programsDir string
)

var hexBytes = regexp.MustCompile(`\\\\x[0-9a-f]*`)

// Dump returns what pg_dump makes of a schema, with binary values decoded so that a test can search them.
func Dump(t T, schema string) []byte {
	t.Helper()
	url := URL(t)
	dump, err := exec.Command(filepath.Join(programsDir, "pg_dump"), "--schema", schema, url).Output()
	if err != nil {
		t.Fatalf("pg_dump: %v", err)
	}
	return hexBytes.ReplaceAllFunc(dump, func(value []byte) []byte {
		decoded, _ := hex.AppendDecode(nil, value[len(`\\x`):]) // the pattern admits only hex digits
		return decoded
	})
}

func start() (url string, err error) {
	_, thisFile, _, _ := runtime.Caller(0)
	script := filepath.Join(filepath.Dir(thisFile), "../../../tools/test-postgres.sh")
	bin, err := exec.Command(script, "--find").Output()
	if _, ran := errors.AsType[*exec.ExitError](err); ran {
		return "", errNotInstalled
	} else if err != nil {
		return "", err
	}
	programsDir = strings.TrimSpace(string(bin))
	port, err := freePort()
	if err != nil {
		return "", err
	}
	server := exec.Command(script, "--temporary", port)
	if scriptInput, err = server.StdinPipe(); err != nil {
		return "", err
	}
	if err := server.Start(); err != nil {
		return "", err
	}

	url = "postgres://foyer@127.0.0.1:" + port + "/postgres?sslmode=disable"
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	for exec.CommandContext(ctx, filepath.Join(programsDir, "pg_isready"), "-d", url).Run() != nil {
		select {
		case <-ctx.Done():
			return "", errors.Join(fmt.Errorf("%s did not start a server; run it to see why", server), scriptInput.Close())
		case <-time.After(50 * time.Millisecond):
		}
	}
	return url, nil
}

func freePort() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), listener.Close()
}

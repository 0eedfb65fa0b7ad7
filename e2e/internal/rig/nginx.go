package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// nginxMain keeps nginx in the foreground, with all its files in one folder.
const nginxMain = `
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
	access_log off;
	client_body_temp_path body;
	proxy_temp_path proxy;
	fastcgi_temp_path fastcgi;
	uwsgi_temp_path uwsgi;
	scgi_temp_path scgi;
	%s
}
`

// Nginx runs nginx in dir with the directives of its http block, and waits for port.
func Nginx(t testing.TB, dir, directives string, port int) {
	t.Helper()
	program, config := Need(t, "nginx"), filepath.Join(dir, "nginx.conf")
	Must(t, os.WriteFile(config, fmt.Appendf(nil, nginxMain, directives), 0o600))
	Spawn(t, exec.Command(program, "-e", "stderr", "-p", dir, "-c", config)).AwaitPort(t, port)
}

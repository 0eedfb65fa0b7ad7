package rig

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

// NodeHeader is the response header in which a balancer names the node that answered.
const NodeHeader = "X-Node"

const balancerConfig = `
	upstream nodes { %s }
	server {
		listen 127.0.0.1:%d;
		location / {
			proxy_pass http://nodes;
			proxy_http_version 1.1;
			proxy_set_header Host $http_host;
			proxy_set_header X-Forwarded-For $remote_addr;
			proxy_buffer_size 16k;
			proxy_buffers 8 16k;
			add_header ` + NodeHeader + ` $upstream_addr always;
		}
	}
`

// Balance runs nginx on a port. It gives requests to the nodes in turn, with no stickiness.
func Balance(t testing.TB, port int, nodes ...*Foyer) {
	t.Helper()
	var servers strings.Builder
	for _, node := range nodes {
		fmt.Fprintf(&servers, "server 127.0.0.1:%d max_fails=0; ", node.Port)
	}
	Nginx(t, t.TempDir(), fmt.Sprintf(balancerConfig, &servers, port), port)
}

// Via returns the same browser, cookies and all, with its requests for *.localhost
// sent straight to one node, whatever port they name.
func (a *Agent) Via(node *Foyer) *Agent {
	client := *a.Client
	client.Transport = node.transport()
	return &Agent{Client: &client, Header: a.Header, t: a.t}
}

func (f *Foyer) transport() *http.Transport {
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		if strings.Contains(address, ".localhost:") {
			address = net.JoinHostPort("127.0.0.1", strconv.Itoa(f.Port))
		}
		return Dial(ctx, network, address)
	}
	// With no idle connections, none outlives a node that a test restarts.
	return &http.Transport{DialContext: dial, DisableKeepAlives: true, DisableCompression: true}
}

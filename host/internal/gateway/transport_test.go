package gateway_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

const maxSilence = 500 * time.Millisecond

// relay passes connections on to an address. Once silence is called, those that are open stay
// open, and pass nothing more.
func relay(t *testing.T, target string) (address string, silence func()) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	nodetest.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	var silences atomic.Int64
	pass := func(to, from net.Conn, opened int64) {
		defer to.Close()
		_, _ = io.Copy(writerFunc(func(p []byte) (int, error) {
			if silences.Load() != opened {
				return len(p), nil
			}
			return to.Write(p)
		}), from)
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			context.AfterFunc(t.Context(), func() { _ = near.Close() })
			if far, err := net.Dial("tcp", target); err == nil {
				go pass(far, near, silences.Load())
				go pass(near, far, silences.Load())
			}
		}
	}()
	return listener.Addr().String(), func() { silences.Add(1) }
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestASilentHTTP2ConnectionIsReplaced(t *testing.T) {
	t.Parallel()
	for _, p := range []protocol{h2c, http2TLS} {
		app, _ := p.serve(t, http.HandlerFunc(echoTarget))
		address, silence := relay(t, app.Listener.Addr().String())
		n := nodetest.New(t, "builtin:whoami", p.upstreamKeys(app, address), "#wiki", "public: [/]\n        upstream_timeout: 20s")
		n.Gateway.SetMaxSilence(maxSilence)
		visitor := n.Browser("nobody")
		visitor.Get(nodetest.Wiki).Want(200)
		silence()
		visitor.Get(nodetest.Wiki).Want(502)
		visitor.Get(nodetest.Wiki).Want(200)
	}
}

// withGRPCApp puts a real gRPC server, with its default limit on pings, behind the wiki.
func withGRPCApp(t *testing.T) (app *health.Server, client healthpb.HealthClient, silence func()) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	nodetest.Must(t, err)
	app, server := health.NewServer(), grpc.NewServer()
	healthpb.RegisterHealthServer(server, app)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)

	address, silence := relay(t, listener.Addr().String())
	n := nodetest.New(t, "builtin:whoami", "h2c://"+address, "#wiki", "public: [/]")
	n.Gateway.SetMaxSilence(maxSilence)
	front, _ := h2c.serve(t, n)
	conn, err := grpc.NewClient(front.Listener.Addr().String(),
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithAuthority("wiki.localhost"))
	nodetest.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return app, healthpb.NewHealthClient(conn), silence
}

func TestAQuietGRPCStreamStaysOpen(t *testing.T) {
	t.Parallel()
	app, client, _ := withGRPCApp(t)
	stream, err := client.Watch(t.Context(), &healthpb.HealthCheckRequest{})
	nodetest.Must(t, err)
	_, err = stream.Recv()
	nodetest.Must(t, err)
	time.Sleep(3 * maxSilence) // time for seven pings, where the server tolerates three
	app.Shutdown()
	_, err = stream.Recv()
	nodetest.Must(t, err)
}

func TestGRPCCallsLeaveASilentConnection(t *testing.T) {
	t.Parallel()
	_, client, silence := withGRPCApp(t)
	call := func(timeout time.Duration) error {
		ctx, cancel := context.WithTimeout(t.Context(), timeout)
		defer cancel()
		_, err := client.Check(ctx, &healthpb.HealthCheckRequest{})
		return err
	}
	nodetest.Must(t, call(20*time.Second))
	silence()
	if call(maxSilence/2) == nil {
		t.Fatal("the connection is not silent")
	}
	for tries := 0; call(maxSilence/2) != nil; tries++ {
		if tries == 40 {
			t.Fatal("calls still fail")
		}
	}
}

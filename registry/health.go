package registry

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
)

const (
	pingEvery   = 2 * time.Second
	minPatience = 2 * time.Second
	maxPatience = 5 * time.Second
	// So many timeouts of one call in a row suggest a deadlock that pings miss.
	maxStalls = 3
)

// health is what a process's answers say about it.
type health struct {
	// patience is how long a ping may take.
	patience time.Duration
	served   atomic.Bool

	mu     sync.Mutex
	stalls map[string]int
}

func (h *health) answered(call string) {
	h.served.Store(true)
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.stalls, call)
}

func (h *health) timedOut(call string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.stalls == nil {
		h.stalls = map[string]int{}
	}
	h.stalls[call]++
}

func (h *health) stalled() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, count := range h.stalls {
		if count >= maxStalls {
			return true
		}
	}
	return false
}

// watch kills the process if it stops answering.
func (p *process) watch(ctx context.Context) {
	if p.child.options.Debug {
		return
	}
	ticker := time.NewTicker(pingEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.child.exited:
			return
		case <-ticker.C:
			if p.lost(ctx) {
				return
			}
		}
	}
}

// lost pings the process, and kills it if it has hung or its connection is gone.
func (p *process) lost(ctx context.Context) bool {
	limited, cancel := context.WithTimeout(context.WithoutCancel(ctx), p.health.patience)
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()

	request := &grpc_health_v1.HealthCheckRequest{Service: plugin.GRPCServiceName}
	reply, err := grpc_health_v1.NewHealthClient(p.conn).Check(limited, request)
	switch code := status.Code(err); {
	case ctx.Err() != nil:
		return false
	case code == codes.DeadlineExceeded:
		p.logger.Error("the plugin hangs; killing it", "waited", p.health.patience)
	case reply.GetStatus() == grpc_health_v1.HealthCheckResponse_NOT_SERVING:
		p.logger.Error("the plugin says that it is not serving; killing it")
	case code != codes.Unavailable && code != codes.Canceled:
		// Any answer will do, even that it has no health service.
		return false
	}
	p.child.kill()
	return true
}

// delivery is how far a call got, which its error alone does not tell.
type delivery struct {
	sent bool
	code codes.Code
}

type deliveryKey struct{}

func (d *delivery) trace(ctx context.Context) context.Context {
	return context.WithValue(ctx, deliveryKey{}, d)
}

func traceDelivery(ctx context.Context, method string, req, reply any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption,
) error {
	d, traced := ctx.Value(deliveryKey{}).(*delivery)
	if !traced {
		return invoke(ctx, method, req, reply, conn, options...)
	}
	// gRPC names the peer only once it has opened a stream to it.
	var to peer.Peer
	err := invoke(ctx, method, req, reply, conn, append(options, grpc.Peer(&to))...)
	d.sent, d.code = to.Addr != nil, status.Code(err)
	if d.code == codes.Canceled && ctx.Err() == nil {
		// The supervisor has seen the process end, and closed the connection.
		d.code = codes.Unavailable
	}
	return err
}

package gateway

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// http1Conn is a connection to an app on which an upload and its reply can end in either order.
// By itself, the transport cuts an upload off when the reply is complete, and loses a reply when
// the app stops reading the upload.
type http1Conn struct {
	net.Conn
	// closing is closed when the transport has finished with the connection.
	closing   chan struct{}
	isClosing atomic.Bool

	mu sync.Mutex
	// upload keeps the connection open until it is released.
	upload *upload
}

func newHTTP1Conn(conn net.Conn) *http1Conn {
	return &http1Conn{Conn: conn, closing: make(chan struct{})}
}

// use starts a request on the connection. u is nil if the request has no body.
func (c *http1Conn) use(u *upload) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.upload = u
	if u != nil {
		u.conn.Store(c)
	}
}

// release lets the connection close. If the transport has already asked for that, the app has
// the given time to take the last bytes.
func (c *http1Conn) release(u *upload, linger time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.upload != u {
		return
	}
	c.upload = nil
	if c.isClosing.Load() {
		_ = c.SetDeadline(time.Now().Add(linger))
	}
}

func (c *http1Conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.isClosing.Load() {
		return 0, net.ErrClosed // Close may have discarded the bytes before these
	}
	return n, err
}

// Write holds an upload's error back until the transport has read what the app replied.
func (c *http1Conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if err != nil && c.hasUpload() {
		<-c.closing
	}
	return n, err
}

func (c *http1Conn) hasUpload() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.upload != nil
}

// Close waits, in the background, until an upload is released or the app closes its own end.
func (c *http1Conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isClosing.Swap(true) {
		return nil
	}
	close(c.closing)
	u := c.upload
	if u == nil {
		return c.Conn.Close()
	}
	go func() {
		_, _ = io.Copy(io.Discard, c.Conn)
		_ = c.Conn.Close()
		_ = u.Close()
	}()
	return nil
}

// CloseWrite passes on a WebSocket's half-close.
func (c *http1Conn) CloseWrite() error {
	if conn, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return conn.CloseWrite()
	}
	return errors.ErrUnsupported
}

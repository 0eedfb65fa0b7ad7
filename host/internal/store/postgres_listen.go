package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5/stdlib"
)

const (
	relistenWait = time.Second
	// listenCheck is how long a listener hears nothing before it tests its connection.
	listenCheck = 30 * time.Second
)

// WatchChanges calls wake soon after any process commits a change, until ctx ends. It is only a hint
// to poll the feed now: it misses changes while it reconnects, and does nothing on SQLite or behind a pooler.
func (s *Store) WatchChanges(ctx context.Context, wake func()) { s.engine.watchChanges(ctx, wake) }

func (p *postgres) watchChanges(ctx context.Context, wake func()) {
	// A pooler would leave the LISTEN in a session that it lends to others.
	for !p.connector.mayBePooled() {
		p.listen(ctx, wake)
		select {
		case <-ctx.Done():
			return
		case <-time.After(relistenWait):
		}
	}
}

// listen returns when its connection fails, turns read-only or reaches its lifetime. Polling reports an outage.
func (p *postgres) listen(ctx context.Context, wake func()) {
	ctx, cancel := context.WithTimeout(ctx, p.connector.lifetime)
	defer cancel()
	p.dropListener.Store(&cancel)
	opened, err := p.connector.Connect(ctx)
	if err != nil {
		return
	}
	defer opened.Close()
	if p.connector.mayBePooled() {
		return
	}
	conn := opened.(*stdlib.Conn).Conn()
	within := func(limit time.Duration, step func(context.Context) error) bool {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		return step(ctx) == nil
	}
	// Repeating LISTEN changes nothing, and so tests the connection.
	subscribe := func(ctx context.Context) error {
		_, err := conn.Exec(ctx, p.qualify("SELECT; LISTEN foyer_changes"))
		return err
	}
	await := func(ctx context.Context) error {
		_, err := conn.WaitForNotification(ctx)
		return err
	}
	for within(dbTimeout, subscribe) {
		wake()
		for within(listenCheck, await) {
			wake()
		}
	}
}

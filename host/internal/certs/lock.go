package certs

import (
	"context"
	"time"

	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/store"
)

const (
	// A lock outlives a node that is killed by at most leaseTime.
	leaseTime         = 20 * time.Second
	leaseRenewalEvery = 5 * time.Second
	lockPollInterval  = 500 * time.Millisecond
)

// lease is a lock that this node holds: an entry that expires unless it is renewed.
type lease struct {
	entry store.Entry
	stop  context.CancelFunc
	// stopped is closed when renewals have ended.
	stopped chan struct{}
}

func (s *storage) Lock(ctx context.Context, name string) error {
	for {
		if taken, err := s.tryLock(ctx, name); taken || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(lockPollInterval):
		}
	}
}

func (s *storage) tryLock(ctx context.Context, name string) (taken bool, err error) {
	l := &lease{entry: store.Entry{Space: store.ACMELockSpace, Key: name, Value: []byte(keys.Random())}, stopped: make(chan struct{})}
	err = s.db.Tx(ctx, store.NoEnv, func(tx store.Tx) (err error) {
		l.entry.ExpiresAt = tx.Now().Add(leaseTime)
		taken, err = tx.AddEntry(l.entry)
		return err
	})
	if err != nil || !taken {
		return false, err
	}
	ctx, l.stop = context.WithCancel(ctx)
	s.held.Store(name, l)
	go s.keepRenewing(ctx, l)
	return true, nil
}

func (s *storage) keepRenewing(ctx context.Context, l *lease) {
	defer close(l.stopped)
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(leaseRenewalEvery):
			// At worst the lease runs out, and another node orders too.
			_ = s.db.Tx(ctx, store.NoEnv, func(tx store.Tx) error { return tx.SetEntryExpiry(l.entry, tx.Now().Add(leaseTime)) })
		}
	}
}

func (s *storage) Unlock(ctx context.Context, name string) error {
	held, found := s.held.LoadAndDelete(name)
	if !found {
		return nil
	}
	l := held.(*lease)
	l.stop()
	<-l.stopped
	// The lock may have passed to another node since.
	return s.db.Tx(context.WithoutCancel(ctx), store.NoEnv, func(tx store.Tx) error { return tx.DeleteUnchangedEntry(l.entry) })
}

package certs

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"
	"time"

	"github.com/foyer-auth/foyer/host/internal/audit"
)

const (
	loadTimeout = 20 * time.Second

	minCheckInterval = 250 * time.Millisecond
	maxCheckInterval = time.Minute
	// How often a node that has no certificate looks for one that another has stored.
	missingInterval = 2 * time.Second
	adviceInterval  = time.Hour

	// An order that did not reach the CA costs nothing, so each node repeats it by its own count.
	minOutageDelay, maxOutageDelay = time.Second, time.Minute
)

// managedName keeps one host name's certificate fresh.
type managedName struct {
	name   string
	client *acmeClient
	ctx    context.Context
	cancel context.CancelFunc
	retry  chan struct{}

	certificate atomic.Pointer[tls.Certificate]
	// failure is why the last attempt failed, or "".
	failure atomic.Pointer[string]

	// These belong to run.
	reloadedAt, adviceAt time.Time
	// retryAt is the time of the next order that was last reported, and pausedUntil when to look again whether it is time.
	retryAt, pausedUntil time.Time
	outageDelay          time.Duration
}

func newManagedName(ctx context.Context, client *acmeClient, name string) *managedName {
	n := &managedName{name: name, client: client, retry: make(chan struct{}, 1)}
	n.ctx, n.cancel = context.WithCancel(ctx)
	n.failure.Store(new(""))
	return n
}

// retryNow ends the wait after a failure, whose cause an operator may have mended, as far as the CA's limits allow.
func (n *managedName) retryNow() {
	select {
	case n.retry <- struct{}{}:
	default:
	}
}

func (n *managedName) run() {
	for {
		n.check()
		select {
		case <-n.ctx.Done():
			return
		case <-n.retry:
			n.reloadedAt, n.pausedUntil = n.client.now(), time.Time{}
		case <-time.After(n.checkInterval()):
		}
	}
}

func (n *managedName) checkInterval() time.Duration {
	certificate := n.certificate.Load()
	if certificate == nil || !n.retryAt.IsZero() && n.retryAt.Sub(n.client.now()) < maxCheckInterval {
		return missingInterval
	}
	lifetime := certificate.Leaf.NotAfter.Sub(certificate.Leaf.NotBefore)
	return min(max(lifetime/20, minCheckInterval), maxCheckInterval)
}

// load puts the stored certificate in use, and reports whether it should be renewed.
func (n *managedName) load(ctx context.Context) (isDue bool, err error) {
	stored, err := n.client.load(ctx, n.name)
	if err != nil {
		return false, err
	}
	if former := n.certificate.Swap(&stored.Certificate); former == nil || !former.Leaf.Equal(stored.Leaf) {
		n.client.logger.Info("certificate in use", "host", n.name, "expires", stored.Leaf.NotAfter)
	}
	return stored.NeedsRenewal(n.client.magic), nil
}

// isNew keeps a CA whose advice is always to renew from causing an endless run of orders.
func (n *managedName) isNew() bool {
	leaf := n.certificate.Load().Leaf
	return time.Since(leaf.NotBefore) < min(leaf.NotAfter.Sub(leaf.NotBefore)/2, 2*adviceInterval)
}

func (n *managedName) check() {
	switch isDue, loadErr := n.load(n.ctx); {
	case loadErr != nil, isDue && !n.isNew():
		if n.client.now().Before(n.pausedUntil) {
			return
		}
		// A renewal also mends the key and the certificate of a node that was killed between storing the two.
		isRenewal := !errors.Is(loadErr, fs.ErrNotExist)
		err := n.withAttempt(func(a *attempt, b backoff) error { return n.order(a, b, isRenewal) })
		if err != nil {
			n.reportOutage(err, time.Time{})
		}
	case n.client.now().After(n.adviceAt) && !n.isNew():
		n.reportSuccess()
		n.adviceAt = n.client.now().Add(adviceInterval)
		if err := n.withAttempt(n.askAdvice); err != nil && n.ctx.Err() == nil {
			n.client.logger.Warn("cannot ask the CA when to renew", "host", n.name, "error", err)
		}
	default:
		n.reportSuccess()
	}
}

// withAttempt runs do under the name's lock, which guards its backoff. It does nothing while another node has the lock.
func (n *managedName) withAttempt(do func(*attempt, backoff) error) error {
	c := n.client
	select {
	case c.orders <- struct{}{}:
		defer func() { <-c.orders }()
	case <-n.ctx.Done():
		return n.ctx.Err()
	}
	lock := "attempt_" + n.name
	if taken, err := c.storage.tryLock(n.ctx, lock); !taken {
		return err
	}
	defer func() { _ = c.storage.Unlock(n.ctx, lock) }() // at worst the lease runs out
	b, err := c.loadBackoff(n.ctx, n.name)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(n.ctx, attemptTimeout)
	defer cancel()
	return do(c.newAttempt(ctx, n.name), b)
}

func (n *managedName) askAdvice(a *attempt, b backoff) error {
	if n.client.now().Before(b.AdviceAfter) {
		return nil
	}
	err := a.askAdvice()
	if a.retryAt.IsZero() {
		return err
	}
	b.AdviceAfter = a.retryAt
	return n.client.storeBackoff(n.ctx, n.name, b)
}

// order orders if the backoff allows, and reports the CA's answer. It returns the database's errors.
func (n *managedName) order(a *attempt, b backoff, isRenewal bool) error {
	c, began := n.client, n.client.now()
	if next := n.nextOrder(b); began.Before(next) {
		n.reportFailure(b.Error, next)
		return nil
	}
	// The order is stored as failed before it is sent, so that it counts even if this node is killed.
	validations := a.limitValidations(b.validationsLeft(began))
	interrupted := b.withFailure(began, validations)
	interrupted.Error = "the last order was interrupted"
	if err := c.storeBackoff(n.ctx, n.name, interrupted); err != nil {
		return err
	}

	failure := a.order(isRenewal)
	if failure == nil {
		if err := c.storeBackoff(n.ctx, n.name, backoff{AdviceAfter: a.retryAt}); err != nil {
			return err
		}
		if _, err := n.load(n.ctx); err != nil {
			return err
		}
		n.reportSuccess()
		return nil
	}

	if !a.mayHaveValidated {
		validations = 0
	}
	if a.countsAsFailure(failure) {
		b = b.withFailure(c.now(), validations)
	}
	b.OrderAfter, b.Error = a.retryAt, describe(failure)
	if err := c.storeBackoff(n.ctx, n.name, b); err != nil {
		return errors.Join(failure, err)
	}
	if a.countsAsFailure(failure) {
		n.outageDelay = 0
		n.reportFailure(b.Error, n.nextOrder(b))
	} else {
		n.reportOutage(failure, a.retryAt)
	}
	return nil
}

func (n *managedName) nextOrder(b backoff) time.Time {
	if certificate := n.certificate.Load(); certificate != nil {
		return b.nextOrder(n.reloadedAt, certificate.Leaf.NotAfter)
	}
	return b.nextOrder(n.reloadedAt, time.Time{})
}

func describe(err error) string { return audit.Printable(err.Error(), 1000) }

func (n *managedName) reportSuccess() {
	n.outageDelay, n.retryAt, n.pausedUntil = 0, time.Time{}, time.Time{}
	n.failure.Store(new(""))
}

func (n *managedName) reportOutage(err error, notBefore time.Time) {
	n.outageDelay = min(max(2*n.outageDelay, minOutageDelay), maxOutageDelay)
	n.reportFailure(describe(err), latest(notBefore, n.client.now().Add(n.outageDelay)))
}

// reportFailure logs each time of the next order once.
func (n *managedName) reportFailure(cause string, retryAt time.Time) {
	// The backoff is read again even during a long wait, since a rotation of the keys may discard it.
	wait := retryAt.Sub(n.client.now())
	n.pausedUntil = n.client.now().Add(min(wait, maxCheckInterval))
	if n.ctx.Err() != nil || retryAt.Equal(n.retryAt) {
		return
	}
	n.retryAt = retryAt
	when := retryAt.UTC().Format(time.RFC3339)
	n.failure.Store(new(fmt.Sprintf("%s; the next try is at %s", cause, when)))
	n.client.logger.Error("cannot get a certificate", "host", n.name, "retry_in", wait.Round(time.Second), "retry_at", when, "error", cause)
}

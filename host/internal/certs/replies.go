package certs

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"go.uber.org/zap/zapcore"
)

const (
	// maxRetryAfter is the longest period of Let's Encrypt's limits.
	maxRetryAfter = 7 * day
	// maxPause is the longest Retry-After that is waited out within an order.
	maxPause = 10 * time.Second
)

// caReplies follows the CA's replies during one attempt. certmagic's HTTP client cannot be replaced, and its errors
// have no headers. But it logs each reply before it reads the body, so caReplies is a logger.
// Those log entries are acmez's, and no part of its API: recheck this file whenever acmez is upgraded.
type caReplies struct {
	zapcore.Core
	now func() time.Time
	// ctx is the attempt's, and abort cancels it.
	ctx   context.Context
	abort context.CancelCauseFunc

	// mayHaveValidated is set once the CA has shown an authorization. No validation can begin before that.
	mayHaveValidated bool
	// retryAt is the latest Retry-After of an error.
	retryAt time.Time
}

func (r *caReplies) Enabled(level zapcore.Level) bool { return level == zapcore.DebugLevel }

func (r *caReplies) With([]zapcore.Field) zapcore.Core { return r }

func (r *caReplies) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	return checked.AddCore(entry, r)
}

func (r *caReplies) Write(_ zapcore.Entry, fields []zapcore.Field) error {
	var method string
	var status int
	var header http.Header
	for _, field := range fields {
		switch field.Key {
		case "method":
			method = field.String
		case "status_code":
			status = int(field.Integer)
		case "response_headers":
			header, _ = field.Interface.(http.Header)
		}
	}
	r.observe(method, status, header)
	return nil
}

func (r *caReplies) observe(method string, status int, header http.Header) {
	// A new account or order is answered with 201.
	if method == http.MethodPost && status == http.StatusOK {
		r.mayHaveValidated = true
	}
	wait := retryAfter(header, r.now())
	if status < http.StatusBadRequest || wait <= 0 {
		return
	}
	r.retryAt = latest(r.retryAt, r.now().Add(wait))
	// The client would repeat these requests within seconds, whatever the CA has asked.
	if status < http.StatusInternalServerError && method != http.MethodGet {
		return
	}
	if wait > maxPause {
		r.abort(fmt.Errorf("the CA answered %d, and asked for a wait of %v", status, wait.Round(time.Second)))
		return
	}
	select {
	case <-time.After(wait):
	case <-r.ctx.Done():
	}
}

// retryAfter reads seconds or a date (RFC 9110, section 10.2.3). It is not positive if there is neither.
func retryAfter(header http.Header, now time.Time) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	until, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	// The CA's clock may differ from this one.
	if sent, err := http.ParseTime(header.Get("Date")); err == nil {
		now = sent
	}
	return min(until.Sub(now), maxRetryAfter)
}

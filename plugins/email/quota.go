package email

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
)

// A mailbox gets at most quotaSize messages in quotaWindow, counted across nodes, unless its owner signs in.
const (
	quotaSize   = 5
	quotaWindow = time.Hour

	// reserved is a key's value while its message is being sent. Afterwards the value is the address.
	reserved       = "reserved"
	storageTimeout = 10 * time.Second
	// reservationTTL outlasts a try, and frees the key of one whose process ended.
	reservationTTL = sendTimeout + 2*storageTimeout
)

var (
	errQuotaUsed     = fmt.Errorf("the mailbox has had %d messages within the hour", quotaSize)
	errQuotaReserved = errors.New("other messages to the mailbox are being sent")
)

// quota counts a message before it is sent, so that parallel requests cannot exceed it, and uncounts one that fails.
type quota struct {
	storage core.Storage
	logger  *slog.Logger
}

// mailboxOf is the same for the spellings that many servers deliver to one mailbox.
func mailboxOf(address string) string {
	local, domain, _ := strings.Cut(address, "@")
	local, _, _ = strings.Cut(local, "+")
	return strings.ReplaceAll(local, ".", "") + "@" + domain
}

func quotaKeys(address string) (keys [quotaSize]string) {
	mailbox := sha256.Sum256([]byte(mailboxOf(address)))
	for i := range keys {
		keys[i] = fmt.Sprintf("sent/%x/%d", mailbox, i)
	}
	return keys
}

// reserve returns a key to confirm or release.
func (q quota) reserve(ctx context.Context, address string) (key string, err error) {
	ctx, cancel := context.WithTimeout(ctx, storageTimeout)
	defer cancel()
	keys := quotaKeys(address)
	for _, key := range keys {
		if stored, err := q.storage.PutIfAbsent(ctx, key, []byte(reserved), reservationTTL); stored || err != nil {
			return key, err
		}
	}
	for _, key := range keys {
		value, found, err := q.storage.Get(ctx, key)
		if err != nil {
			return "", err
		}
		if !found || string(value) == reserved {
			return "", errQuotaReserved
		}
	}
	return "", errQuotaUsed
}

func (q quota) confirm(ctx context.Context, key, address string) {
	ctx, cancel := context.WithTimeout(ctx, storageTimeout)
	defer cancel()
	q.warn(q.storage.Put(ctx, key, []byte(address), quotaWindow))
}

func (q quota) release(ctx context.Context, key string) {
	ctx, cancel := context.WithTimeout(ctx, storageTimeout)
	defer cancel()
	q.warn(q.storage.Delete(ctx, key))
}

// reset uncounts the messages to this very address, whose owner has shown that they wanted one.
func (q quota) reset(ctx context.Context, address string) {
	for _, key := range quotaKeys(address) {
		sentTo, _, err := q.storage.Get(ctx, key)
		if err != nil {
			q.warn(err)
			return
		}
		if string(sentTo) == address {
			q.release(ctx, key)
		}
	}
}

func (q quota) warn(err error) {
	if err != nil {
		q.logger.Warn("cannot update a mailbox's hourly count", "error", err)
	}
}

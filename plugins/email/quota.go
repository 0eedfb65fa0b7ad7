package email

import (
	"context"
	"crypto/sha256"
	"fmt"
	"strings"
	"time"
)

// A mailbox gets at most quota messages in quotaWindow, counted across nodes, unless its owner signs in.
const (
	quota       = 5
	quotaWindow = time.Hour
)

// quotaKeys are the same for the spellings that many servers deliver to one mailbox.
func quotaKeys(address string) (keys [quota]string) {
	local, domain, _ := strings.Cut(address, "@")
	local, _, _ = strings.Cut(local, "+")
	mailbox := sha256.Sum256([]byte(strings.ReplaceAll(local, ".", "") + "@" + domain))
	for i := range keys {
		keys[i] = fmt.Sprintf("sent/%x/%d", mailbox, i)
	}
	return keys
}

func (p *provider) useQuota(ctx context.Context, address string) error {
	for _, key := range quotaKeys(address) {
		if stored, err := p.storage.PutIfAbsent(ctx, key, []byte(address), quotaWindow); stored || err != nil {
			return err
		}
	}
	return fmt.Errorf("the mailbox has had %d messages within the hour", quota)
}

// resetQuota uncounts the messages to this very address, whose owner has shown that they wanted one.
func (p *provider) resetQuota(ctx context.Context, address string) {
	for _, key := range quotaKeys(address) {
		sentTo, _, err := p.storage.Get(ctx, key)
		if string(sentTo) == address {
			err = p.storage.Delete(ctx, key)
		}
		if err != nil {
			p.logger.Warn("cannot release a message from its mailbox's hourly limit", "error", err)
			return
		}
	}
}

package store

import (
	"fmt"
	"time"

	"github.com/foyer-auth/foyer/host/internal/identity"
)

// voidsKept is far longer than any sign-in or recheck can be under way.
const voidsKept = 24 * time.Hour

// Timestamp says when a provider was asked. Seq is the head of the feed of
// changes, which orders it against voids whatever the nodes' clocks say.
type Timestamp struct {
	Seq  int64     `json:"seq"`
	Time time.Time `json:"time"`
}

// Timestamp returns the present one.
func (r Reader) Timestamp() (Timestamp, error) {
	head, err := listGlobal(r, scalar[int64], `SELECT max(seq) FROM changes`)
	if err != nil {
		return Timestamp{}, err
	}
	return Timestamp{Seq: head[0], Time: r.Now()}, nil
}

// Void makes void the sign-ins and rechecks under way for an identity, or for
// every identity of an account.
func (tx *ExclusiveTx) Void(subject string) error {
	tx.voided = true
	_, err := tx.exec(`
		INSERT INTO voids (env, subject, seq, expires_at)
		VALUES ($1, $2, (SELECT max(seq) + 1 FROM changes), $3)
		ON CONFLICT (env, subject) DO UPDATE SET seq = excluded.seq, expires_at = $3`, subject, tx.Now().Add(voidsKept))
	return err
}

// VoidIdPSession is Void for the sign-ins that came from one session at an IdP.
func (tx *ExclusiveTx) VoidIdPSession(session string) error { return tx.Void(idpSessionKey(session)) }

// idpSessionKey starts with a space, as no subject does.
func idpSessionKey(session string) string { return " " + session }

// VoidedSince reports whether an identity, its account or its IdP session, which
// may be empty, has been voided since a timestamp.
func (r Reader) VoidedSince(since Timestamp, stored identity.Identity, idpSession string) (bool, error) {
	return r.findsRareRow(`
		SELECT seq FROM voids
		WHERE env = $1 AND subject IN ($2, $3, $4) AND seq > $5`,
		stored.Subject, stored.Account, idpSessionKey(idpSession), since.Seq)
}

// VoidCredentials has credentials refused until they are deleted or restored, and counts them. change names who may restore them.
func (tx *ExclusiveTx) VoidCredentials(table Table, s Selection, change string) (int64, error) {
	tx.MarkChanged(s.Account)
	where, args := s.where()
	return tx.exec(fmt.Sprintf(`UPDATE %s SET voided_by = $%d%s AND voided_by = ''`, table, len(args)+2, where), append(args, change)...)
}

// RestoreCredentials undoes what VoidCredentials did for one change, and counts them.
func (tx *ExclusiveTx) RestoreCredentials(account, change string) (restored int64, err error) {
	tx.MarkChanged(account)
	for _, table := range CredentialTables {
		count, err := tx.exec(`
			UPDATE `+string(table)+` SET voided_by = ''
			WHERE env = $1 AND identity IN (`+identitiesOfAccount+`) AND voided_by = $3`, account, change)
		if err != nil {
			return 0, err
		}
		restored += count
	}
	return restored, nil
}

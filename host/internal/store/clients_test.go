package store

import (
	"crypto/rand"
	"fmt"
	"slices"
	"testing"
	"time"
)

func newGrant(session Session, client string, offline bool) ClientGrant {
	grant := ClientGrant{
		Credential: session.Credential, Client: client, Scopes: []string{"openid"}, Offline: offline,
		SID: session.ID, AuthTime: longAgo, Address: "::1", Salt: []byte{1}, Rotations: []int64{},
	}
	grant.ID, grant.UsedAt, grant.RenewedHash = client+session.ID, longAgo, nil
	return grant
}

func addGrant(tx *ExclusiveTx, session Session, client string, offline bool) ClientGrant {
	grant := newGrant(session, client, offline)
	check(tx.AddClientGrant(session.Identity, grant, 2))
	for range 2 {
		check(tx.AddClientSession(session.Credential, client, "sub"))
	}
	return grant
}

// due lists the queued logouts as client and sid.
func due(t *testing.T, db *Store) (messages []string) {
	for _, queue := range must(db.DueLogoutQueues(t.Context())) {
		for _, message := range must(db.Read(t.Context(), queue.Env).DueLogouts(queue.Client, 10)) {
			messages = append(messages, message.Client+message.SID)
		}
	}
	slices.Sort(messages)
	return messages
}

func TestDeletingASessionInAnyWayEndsItsGrantsAndQueuesItsLogouts(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		for i, end := range []func(*ExclusiveTx, Session){
			func(tx *ExclusiveTx, s Session) {
				must(tx.DeleteCredentials(Sessions, Selection{Account: s.Identity, ID: s.ID}))
			},
			func(tx *ExclusiveTx, s Session) { must(tx.DeleteCredentials(Sessions, Selection{Account: s.Identity})) },
			func(tx *ExclusiveTx, s Session) { check(tx.DeleteAccount(s.Identity)) },
			func(tx *ExclusiveTx, s Session) { equal(t, revokeGrants(tx, Selection{Account: s.Identity}), 2) },
		} {
			write(t, db, func(tx *ExclusiveTx) {
				old := addLogin(tx, addPerson(tx, fmt.Sprint(i)).Account.Subject, time.Hour)
				bound, offline := addGrant(tx, old, "a", false), addGrant(tx, old, "b", true)
				session := addLogin(tx, old.Identity, time.Hour)
				check(tx.MoveClients(old.ID, session))
				must(tx.DeleteCredentials(Sessions, Selection{Account: old.Identity, ID: old.ID}))
				equal(t, must(tx.SessionReplaced(old.ID, session.ID)), true)
				equal(t, must(tx.ClientGrant(bound.ID)).Session.ExpiresAt, session.ExpiresAt)
				equal(t, must(tx.ConnectedApps(old.Identity)),
					[]ConnectedApp{{"a", 1, false, longAgo, longAgo}, {"b", 1, true, longAgo, longAgo}})
				equal(t, must(tx.DueLogouts("a", 10)), []ClientSession{})

				end(tx, session)
				equal(t, errorOf(tx.ClientGrant(bound.ID)), ErrNotFound)
				equal(t, errorOf(tx.ClientGrant(offline.ID)) == nil, i < 2)
				for _, client := range []string{"a", "b"} {
					messages := must(tx.DueLogouts(client, 10))
					equal(t, []any{len(messages), messages[0].SID}, []any{1, old.ID})
					check(tx.DeleteLogout(messages[0].ID))
				}
			})
		}
	})
}

func TestRevokingOneGrantOrQueueingOneSessionLeavesTheOthers(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		var first, second Session
		write(t, db, func(tx *ExclusiveTx) {
			addPerson(tx, "alice")
			first, second = addLogin(tx, "corp:alice", time.Hour), addLogin(tx, "corp:alice", time.Hour)
			for _, session := range []Session{first, second} {
				addGrant(tx, session, "a", false)
				addGrant(tx, session, "b", false)
			}
			equal(t, revokeGrants(tx, Selection{Account: "corp:alice", ID: "a" + first.ID}), 1)
		})
		equal(t, due(t, db), []string{"a" + first.ID})
		write(t, db, func(tx *ExclusiveTx) { check(tx.QueueLogouts([]string{first.ID})) })
		equal(t, due(t, db), []string{"a" + first.ID, "b" + first.ID})
		left := must(db.Read(t.Context(), "prod").SessionsWithClients(Page{Limit: 10}))
		equal(t, []any{len(left), left[0].ID}, []any{1, second.ID})

		must(db.Sweep(t.Context(), now().Add(90*time.Minute)))
		equal(t, []int64{int64(len(due(t, db))), count(t, db, "client_grants")}, []int64{4, 0})
		must(db.Sweep(t.Context(), now().Add(3*time.Hour)))
		equal(t, due(t, db), nil)
	})
}

func TestOneRacerRotatesAGrantOrClaimsALogoutOrAnswersADevice(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		var grant ClientGrant
		var message ClientSession
		write(t, open.node(t), func(tx *ExclusiveTx) {
			session := addLogin(tx, addPerson(tx, "alice").Account.Subject, time.Hour)
			grant = addGrant(tx, session, "a", true)
			must(tx.DeleteCredentials(Sessions, Selection{Account: session.Identity, ID: session.ID}))
			message = must(tx.DueLogouts("a", 1))[0]
			must(tx.AddDeviceCode(DeviceCode{ID: "d", UserCode: "u"}, 9, 9))
			equal(t, must(tx.AddDeviceCode(DeviceCode{ID: "e", UserCode: "u"}, 9, 9)), false)
		})
		grant.Generation++
		for _, do := range []func(Tx) (bool, error){
			func(tx Tx) (bool, error) { return tx.RotateClientGrant(grant) },
			func(tx Tx) (bool, error) { return tx.ClaimLogout(message, now().Add(time.Minute)) },
			func(tx Tx) (bool, error) { return tx.AnswerDeviceCode("d", Approval{}) },
		} {
			equal(t, race(t, open, func(db *Store) (won bool, err error) {
				err = db.Tx(t.Context(), "prod", func(tx Tx) error {
					won, err = do(tx)
					return err
				})
				return won, err
			}), 1)
		}
	})
}

func TestRacingDeviceCodesStayWithinTheirLimits(t *testing.T) {
	onBoth(t, func(t *testing.T, open testDatabase) {
		db := open.node(t)
		for _, c := range []struct {
			network func() string
			want    int64
		}{{func() string { return "one" }, 3}, {rand.Text, 5}} {
			race(t, open, func(db *Store) (bool, error) {
				code := DeviceCode{ID: rand.Text(), UserCode: rand.Text(), Client: "a", Network: c.network(), ExpiresAt: now()}
				return true, db.Tx(t.Context(), "prod", func(tx Tx) error { return errorOf(tx.AddDeviceCode(code, 3, 5)) })
			})
			equal(t, count(t, db, "device_codes"), c.want)
		}
	})
}

func revokeGrants(tx *ExclusiveTx, s Selection) int64 {
	check(tx.QueueLogoutsOfGrants(s))
	return must(tx.DeleteCredentials(ClientGrants, s))
}

package modeltest

import (
	"net/http"
	"time"

	"github.com/foyer-auth/foyer/host/internal/nodetest"
)

const (
	clientSecret = "the-secret-of-the-client"
	callback     = "https://near.example/callback"
)

// grant is one sign-in to the app "near" as an OpenID client.
type grant struct {
	account   string
	ended     bool
	expiresAt time.Time
	// refresh is the present refresh token, and previous the one that it replaced.
	refresh, previous string
	replacedAt        time.Time
}

// code is an authorization code or a device code that a session has approved.
type code struct {
	credential
	redeem                       func(nodetest.OpenIDClient) *nodetest.Reply
	offline, isDevice, withdrawn bool
	// gave is set once the code is spent.
	gave *grant
}

type tokens struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
}

func (w *world) client() nodetest.OpenIDClient {
	return nodetest.OpenIDClient{Node: w.node, ID: near, Secret: clientSecret, RedirectURI: callback}
}

// entitled reports whether a credential may get tokens for the client.
func (m *model) entitled(c credential) bool {
	return m.good(c) && !m.clientMissing && rules[m.allowOf(near)].matches(m.personOf(c))
}

// endGrants ends an account's grants, whether or not they end with a session.
func (w *world) endGrants(account string) {
	for _, c := range w.credentials {
		if c.grant != nil && c.grant.account == account {
			c.grant.ended = true
		}
	}
}

func (w *world) useClient() {
	if w.clientMissing && pick(w, "the client is back", true, false) {
		w.clientMissing = false
		w.reload()
	}
	switch pick(w, "the client", "signs in", "refreshes", "is edited", "redeems", "gets a code", "refreshes", "is revoked", "signs in") {
	case "is edited":
		if pick(w, "key", "oidc", "allow") == "oidc" {
			w.clientMissing = !w.clientMissing
		} else {
			w.clientForMembers = !w.clientForMembers
		}
		w.reload()
	case "signs in":
		if approved := w.approve(); approved != nil {
			w.redeem(approved)
		}
	case "gets a code":
		w.approve()
	case "redeems":
		if count := len(w.codes); count > 0 {
			w.redeem(w.codes[max(count-pick(w, "code", 1, 2, 3), 0)])
		}
	case "refreshes":
		w.refreshGrant()
	default:
		w.revokeGrant()
	}
}

func (w *world) approve() *code {
	session, found := w.pickCredential(sessionCookie)
	if !found || w.clientMissing {
		return nil
	}
	return w.approveIn(session, pick(w, "offline", false, true), pick(w, "device", false, false, true))
}

func (w *world) approveIn(session credential, offline, isDevice bool) *code {
	made, browser, scope := &code{credential: session, offline: offline, isDevice: isDevice}, w.present(session), "openid"
	if offline {
		scope += " offline_access"
	}
	var approved bool
	if isDevice {
		var device struct {
			DeviceCode string `json:"device_code"`
			UserCode   string `json:"user_code"`
		}
		w.client().Post("/oauth/device", "scope", scope).Want(http.StatusOK).Decode(&device)
		answer := browser.Post(w.node.Base+"/device", "csrf_token", browser.Me().CSRFToken,
			"user_code", device.UserCode, "answer", "allow")
		approved, made.notAfter = answer.Status == http.StatusOK && answer.URL.Path == "/device", w.now().Add(10*time.Minute)
		made.redeem = func(c nodetest.OpenIDClient) *nodetest.Reply {
			return c.Post("/oauth/token", "grant_type", "urn:ietf:params:oauth:grant-type:device_code", "device_code", device.DeviceCode)
		}
	} else {
		text := browser.Open(w.client().URL("scope", scope, "prompt", "none")).URL.Query().Get("code")
		approved, made.notAfter = text != "", w.now().Add(time.Minute)
		made.rootKey = w.rootKey
		made.redeem = func(c nodetest.OpenIDClient) *nodetest.Reply { return c.Redeem(text) }
	}
	mustStepUp := (offline || isDevice) && w.lacksFactor(session)
	if !w.expect("approving the client", w.entitled(session) && !mustStepUp, approved, "") {
		return nil
	}
	w.codes = append(w.codes, made)
	return made
}

// redeem takes a code for a session cookie, so a step-up since then refuses it.
func (w *world) redeem(c *code) {
	reply := c.redeem(w.client())
	if c.gave != nil && !c.isDevice && !w.clientMissing && c.rootKey == w.rootKey {
		c.gave.ended = true
	}
	if !w.answered("redeeming a code", c.gave == nil && !c.withdrawn && w.entitled(c.credential), reply) {
		return
	}
	w.use(c.credential)
	c.gave = &grant{account: w.identities[c.identity].account, expiresAt: c.expiresAt}
	held := credential{stored: c.stored, issued: c.issued, grant: c.gave, kind: refreshToken}
	if c.offline {
		held.stored, c.gave.expiresAt = &stored{identity: c.identity, isToken: true, offline: true}, time.Time{}
		w.stored = append(w.stored, held.stored)
	}
	w.credentials = append(w.credentials, held)
	w.keepTokens(held, reply)
}

func (w *world) keepTokens(held credential, reply *nodetest.Reply) {
	var given tokens
	reply.Decode(&given)
	if g := held.grant; given.Refresh != g.refresh {
		g.refresh, g.previous, g.replacedAt = given.Refresh, g.refresh, w.now()
	}
	held.kind, held.header = accessToken, http.Header{"Authorization": {"Bearer " + given.Access}}
	held.notAfter, held.rootKey = w.now().Add(5*time.Minute), w.rootKey
	w.credentials = append(w.credentials, held)
}

func (w *world) refreshGrant() {
	held, found := w.pickCredential(refreshToken)
	if !found {
		return
	}
	g := held.grant
	token := g.refresh
	if g.previous != "" && pick(w, "with", "the present token", "the previous token") == "the previous token" {
		token = g.previous
		g.ended = !w.clientMissing && w.now().Sub(g.replacedAt) > 2*time.Minute
	}
	reply := w.client().Refresh(token)
	if w.answered("refreshing", w.entitled(held), reply) {
		w.use(held)
		w.keepTokens(held, reply)
	}
}

func (w *world) revokeGrant() {
	held, found := w.pickCredential(refreshToken)
	switch {
	case !found:
	case pick(w, "by", "the client", "an operator") == "the client":
		reply := w.client().Post("/oauth/revoke", "token", held.grant.refresh)
		held.grant.ended = w.answered("revoking", !w.clientMissing, reply)
	default:
		waiting := w.approve()
		_, err := w.fresh.Operator().Disconnect(w.t.Context(), held.grant.account, "")
		nodetest.Must(w.t, err)
		w.endGrants(held.grant.account)
		for _, c := range w.codes {
			if !codesOutliveRevokedApps && !c.revoked() && w.identities[c.identity].account == held.grant.account {
				c.withdrawn = true
			}
		}
		if waiting != nil {
			w.node.Sync()
			w.redeem(waiting)
		}
	}
}

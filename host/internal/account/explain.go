package account

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/foyer-auth/foyer/host/internal/access"
	"github.com/foyer-auth/foyer/host/internal/config"
	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/identity"
	"github.com/foyer-auth/foyer/host/internal/permission"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// ExplainRequest is a request that someone might make.
type ExplainRequest struct {
	Subject string `json:"subject"`
	// URL may also be the name of an app, which is how an OpenID client is named.
	URL    string `json:"url"`
	Method string `json:"method,omitempty"`
	// Address is the person's, for rules with networks.
	Address string `json:"address,omitempty"`
}

// Explanation is the decision on a request, and each condition that went into it.
type Explanation struct {
	Allowed bool           `json:"allowed"`
	Verdict string         `json:"verdict"`
	Checks  []access.Check `json:"checks"`
}

// Explain decides a request as the gateway would, for someone who has just signed in and
// gives a second factor if asked. It goes by what the provider last said about them.
func (m Manager) Explain(ctx context.Context, hosts access.Hosts, asked ExplainRequest) (Explanation, error) {
	app, req, err := m.parseRequest(hosts, asked)
	if err != nil {
		return Explanation{}, err
	}
	r := m.Store.Read(ctx, m.Env.Name)
	person, err := find(r, "subject", strings.TrimSpace(asked.Subject))
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Status == http.StatusNotFound {
		return Explanation{}, fault.Invalid("subject", "%s If their first sign-in was refused, the audit log says why.", refusal.Message)
	}
	if err != nil {
		return Explanation{}, err
	}
	m.Env.Provider(person.Identity.Provider).AwaitStart(ctx)
	who, refused := credential.CheckSignIn(m.Env, person, false)
	who.FactorAt = req.Now.UnixMilli()
	e := Explanation{Checks: []access.Check{m.explainSignIn(&who, refused)}}

	demand, identified := m.Env.Factors.Admin, true
	if app == nil {
		check := access.ExplainPermission(m.Env.Environment, &who, "the admin pages", permission.Read)
		if e.Checks = append(e.Checks, check); refused == nil && !check.Passed {
			refused = fault.Forbidden("This needs the permission %s.", permission.Read)
		}
	} else {
		checks, passedAs, err := access.Explain(m.Env.Environment, app, &who, req)
		if _, asStranger := access.Decide(m.Env.Environment, app, nil, req); refused != nil && asStranger == nil {
			refused, passedAs = nil, false
		}
		e.Checks, identified, refused, demand = append(e.Checks, checks...), passedAs, cmp.Or(refused, err), access.Demand(app, req)
	}
	e.Allowed, e.Verdict = refused == nil, "Allowed."
	switch {
	case refused != nil:
		e.Verdict = "Refused. They are told: " + fault.Of(refused).Message
	case !identified:
		e.Verdict = "Allowed as an anonymous visitor: the app is not told who they are."
	case demand != 0:
		e.Verdict = "Allowed, once they give a second factor."
		check, err := explainDemand(r, person, demand)
		e.Checks = append(e.Checks, check)
		return e, err
	}
	return e, nil
}

func (m Manager) explainSignIn(who *access.Principal, refused error) access.Check {
	provider := m.Env.Provider(who.Identity.Provider)
	switch {
	case refused != nil && fault.Of(refused).Code != access.CodeNotAllowed:
		return access.Check{Rule: "signing in", Wants: "an active account", Has: fault.Of(refused).Error()}
	case provider.Allow == nil:
		return access.Check{Rule: "signing in", Wants: "an active account", Has: "an active account", Passed: true}
	}
	return who.CheckRule("providers."+provider.ID+".allow", provider.Allow, netip.Addr{})
}

func explainDemand(r store.Reader, person identity.Person, demand config.Demand) (access.Check, error) {
	factors, err := r.Factors(person.Account.Subject)
	check := access.Check{Rule: "second_factor", Wants: "a second factor", Has: "none yet, and will be asked to add one", Passed: true}
	if demand != config.AnyTime {
		check.Wants += " within " + demand.String()
	}
	if count := len(factors.Of(identity.Passkey, identity.TOTP)); count > 0 {
		check.Has = fmt.Sprintf("%d, and will be asked for one", count)
	}
	return check, err
}

// parseRequest returns no app for one of the admin pages.
func (m Manager) parseRequest(hosts access.Hosts, asked ExplainRequest) (app *config.App, req access.Request, err error) {
	req = access.Request{Method: strings.ToUpper(cmp.Or(strings.TrimSpace(asked.Method), http.MethodGet)), Path: "/", Now: m.Env.Now()}
	if !config.IsMethod(req.Method) {
		return nil, req, fault.Invalid("method", "Give an HTTP method, such as GET or POST.")
	}
	if address := strings.TrimSpace(asked.Address); address != "" {
		if req.Client, err = netip.ParseAddr(address); err != nil {
			return nil, req, fault.Invalid("address", "Give an IP address, such as 192.0.2.7.")
		}
		req.Client = req.Client.Unmap()
	}
	target := strings.TrimSpace(asked.URL)
	if client := m.Env.Client(target); client != nil {
		return client.Policy, req, nil
	}
	if app := m.Env.Apps[target]; app != nil {
		return app, req, nil
	}
	if rest, own := strings.CutPrefix(target, m.Env.Base+"/admin"); own && (rest == "" || rest[0] == '/') {
		return nil, req, nil
	}
	u, err := url.Parse(target)
	if err != nil || u.Host == "" {
		return nil, req, fault.Invalid("url", "Give a whole URL, such as https://wiki.example.com/page, or an app's name.")
	}
	hosted := hosts.Find(u.Host)
	if hosted.Env != m.Env.Name {
		return nil, req, fault.Invalid("url", "No app of the environment %s has the host %q.", m.Env.Name, u.Host)
	}
	req.Path = cmp.Or(access.RawPath(u), "/")
	return hosted.App, req, nil
}

package nodetest

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/remote"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/registry"
)

// idpHost is where the redirect plugin sends a browser. [Client] plays its part.
const idpHost = "idp.localhost"

// abilities lists the scripted plugins. Any other is not installed.
var abilities = map[string][]core.Ability{
	"redirect": {core.CanRefresh, core.CanServeMetadata, core.CanStartLogout, core.CanReceiveLogout, core.CanUnsolicited},
	"password": {core.CanRefresh, core.CanManageUsers, core.CanEditUsers},
	"minimal":  {},
	// scripted answers with the functions in IdP.Script.
	"scripted": {},
	// silent is redirect from before plugins reported their authority.
	"silent": {core.CanRefresh},
}

type plugins struct{ site *Site }

func (plugins) Close() {}

func (plugins) Plugins() []registry.PluginStatus {
	var all []registry.PluginStatus
	for _, name := range slices.Sorted(maps.Keys(abilities)) {
		all = append(all, registry.PluginStatus{Name: name, Running: true})
	}
	return all
}

func (p plugins) Open(spec registry.Spec) live.Remote {
	p.site.instances.Add(1)
	opened := &provider{Spec: spec, site: p.site, idp: p.site.idp(spec.Instance.Environment, spec.Instance.ID)}
	if opened.err = opened.configure(); opened.err == nil {
		spec.OnConfigured(opened.Authority())
	}
	return opened
}

// provider answers from an [IdP], in process.
type provider struct {
	registry.Spec
	site     *Site
	idp      *IdP
	config   string
	err      error
	settings struct {
		Authority string `json:"authority"`
		// Hang keeps the provider from being configured until [Site.ResumePlugins].
		Hang bool `json:"hang"`
	}
}

func (p *provider) configure() error {
	if abilities[p.Plugin] == nil {
		return registry.ErrNotInstalled
	}
	block, err := p.Config(json.RawMessage(`{"type": "object"}`))
	if err != nil {
		return err
	}
	p.config = p.Plugin + string(block)
	if err := json.Unmarshal(block, &p.settings); err != nil || p.settings.Authority == "" {
		return core.Problems{{Field: "authority", Message: "is required"}}
	}
	return nil
}

func (p *provider) Configured(ctx context.Context) error {
	if p.settings.Hang {
		select {
		case <-p.site.resumed:
		case <-ctx.Done():
		}
		select {
		case <-p.site.resumed:
		default:
			return ctx.Err()
		}
	}
	return p.err
}

func (p *provider) Tried(ctx context.Context) error { return p.Configured(ctx) }
func (p *provider) Close()                          { p.site.instances.Add(-1) }

// ResumePlugins ends the hang of the providers whose config has hang: true.
func (s *Site) ResumePlugins() { close(s.resumed) }

// OpenInstances counts the providers' instances that have been opened and not closed.
func (s *Site) OpenInstances() int { return int(s.instances.Load()) }

func (p *provider) Info() core.Info {
	return core.Info{Icon: p.idp.Icon, Form: p.Plugin == "password", PasswordRule: "At least one character."}
}

func (p *provider) Authority() string {
	if p.err != nil || p.Plugin == "silent" {
		return ""
	}
	return p.settings.Authority
}

func (p *provider) Status() registry.Status {
	return registry.Status{Tried: true, Available: p.err == nil, Err: p.err, LastErr: p.err}
}

func (p *provider) Can(ability core.Ability) bool {
	return p.err == nil && slices.Contains(abilities[p.Plugin], ability)
}

func (p *provider) identify(name string) (core.Identity, error) {
	person, outage := p.idp.look(name)
	if err := cmp.Or(p.err, outage, person.Err); err != nil {
		return core.Identity{}, err
	}
	if p.Plugin != "password" {
		person.Generation = 0
	}
	return core.Identity{
		Subject: name, Authority: p.settings.Authority, Username: name, Groups: person.Groups,
		Email: name + "@example.com", EmailVerified: core.Verified, Generation: person.Generation, Claims: person.Claims,
		Methods: person.Methods, AuthTime: person.AuthTime,
	}, nil
}

func (p *provider) LoginURL(_ context.Context, state core.State) (core.Login, error) {
	if p.Plugin == "scripted" {
		return p.idp.Script.First, nil
	}
	if p.Plugin == "password" {
		return core.PasswordLogin("Name"), p.err
	}
	query := url.Values{"state": {state.Token}, "callback": {p.Instance.CallbackURL}}
	return core.Login{URL: "http://" + idpHost + "/?" + query.Encode()}, p.err
}

func (p *provider) HandleCallback(_ context.Context, cb core.Callback, state core.State) (core.Identity, error) {
	if p.Plugin == "scripted" {
		id, err := p.idp.Script.Answer(cb, state)
		id.Authority = p.settings.Authority
		return id, err
	}
	name, now := cb.Get("username"), p.site.Now()
	id, err := p.identify(name)
	if p.Plugin != "password" {
		id.SessionID = "session-of-" + name
	} else if person, _ := p.idp.look(name); errors.Is(err, core.ErrGone) || err == nil && cb.Get("password") != person.Password {
		id, err = core.Identity{}, core.WrongPassword(id.Subject)
	}
	id.Private, _ = now.MarshalText() // it fails only for a year past 9999
	return p.answer("HandleCallback", name, Answer{Identity: id, Err: err, AskedAt: now})
}

func (p *provider) answer(method, name string, answer Answer) (core.Identity, error) {
	p.idp.delay(method)
	if p.idp.OnAnswer != nil {
		answer.Subject, answer.Config = p.Instance.ID+":"+name, p.config
		p.idp.OnAnswer(answer)
	}
	return answer.Identity, answer.Err
}

func (p *provider) HandleUnsolicited(ctx context.Context, cb core.Callback) (core.Unsolicited, error) {
	if cb.Get("unsolicited") == "" {
		return core.Unsolicited{}, core.Invalidf("this answers a request")
	}
	id, err := p.HandleCallback(ctx, cb, core.State{})
	unlessKnown := cb.Get("unsolicited") == "known"
	return core.Unsolicited{Identity: id, Restart: cb.Get("unsolicited") == "restart" || unlessKnown, UnlessKnown: unlessKnown}, err
}

func (p *provider) Refresh(ctx context.Context, old core.Identity) (core.Identity, error) {
	if !p.Can(core.CanRefresh) {
		return core.Identity{}, cmp.Or(p.err, errors.ErrUnsupported)
	}
	p.idp.Rechecks.Add(1)
	// Only a recheck after an edit, of the configuration or of the user, can be cancelled.
	answer := Answer{AskedAt: p.site.Now(), Recheck: true, AfterEdit: ctx.Done() != nil}
	answer.Identity, answer.Err = p.identify(old.Subject)
	answer.Identity.SessionID, answer.Identity.Private = old.SessionID, old.Private
	_ = answer.SignedInAt.UnmarshalText(old.Private) // it stays zero if there is no session
	return p.answer("Refresh", old.Subject, answer)
}

func (p *provider) Metadata(context.Context) (core.Document, error) {
	if !p.Can(core.CanServeMetadata) {
		return core.Document{}, errors.ErrUnsupported
	}
	return core.Document{ContentType: "text/xml", Body: []byte("<metadata/>")}, nil
}

func (p *provider) LogoutURL(context.Context, core.Identity) (core.Redirect, error) {
	return core.Redirect{URL: p.Instance.LogoutURL}, nil
}

// HandleLogoutDeferred takes the parameters sub, sid and id. It refuses a message with no id.
func (p *provider) HandleLogoutDeferred(_ context.Context, cb core.Callback) (core.Logout, []remote.Use, error) {
	if cb.Get("id") == "" {
		return core.Logout{}, nil, core.Invalidf("the message has no id")
	}
	return core.Logout{Subject: cb.Get("sub"), SessionIDs: cb.Form["sid"]}, []remote.Use{{Key: cb.Get("id"), TTL: time.Hour}}, nil
}

func (p *provider) user(name string) (core.User, error) {
	id, err := p.identify(name)
	return core.User{Username: name, Subject: name, Authority: id.Authority, Groups: id.Groups, Generation: id.Generation}, err
}

func (p *provider) ListUsers(context.Context) ([]core.User, error) {
	p.idp.mu.Lock()
	names := slices.Sorted(maps.Keys(p.idp.people))
	p.idp.mu.Unlock()
	var users []core.User
	for _, name := range names {
		if user, err := p.user(name); err == nil {
			users = append(users, user)
		} else if !errors.Is(err, core.ErrDenied) {
			return nil, err
		}
	}
	return users, nil
}

func (p *provider) AddUser(_ context.Context, user core.User, password string) (core.User, error) {
	defer p.idp.delay("AddUser")
	if password == "" {
		return core.User{}, core.BadFieldf("password", "the password is too short")
	}
	if person, _ := p.idp.look(user.Username); person.added && person.Err == nil {
		return core.User{}, core.BadFieldf("username", "the user already exists")
	}
	p.idp.Update(user.Username, func(person *Person) {
		*person = Person{Groups: user.Groups, Password: password, Generation: person.Generation + 1, added: true}
	})
	return p.user(user.Username)
}

func (p *provider) SetPassword(_ context.Context, name, password string) (core.User, error) {
	defer p.idp.delay("SetPassword")
	if password == "" {
		return core.User{}, core.BadFieldf("password", "the password is too short")
	}
	user, err := p.user(name)
	if err == nil {
		p.idp.Update(name, func(person *Person) { person.Password = password })
	}
	return user, err
}

// EditUser changes only groups, and refuses any email that is not the usual one.
func (p *provider) EditUser(_ context.Context, name string, edit core.UserEdit) (core.User, error) {
	defer p.idp.delay("EditUser")
	user, err := p.user(name)
	if user = edit.Apply(user); err == nil && user.Email != "" && user.Email != name+"@example.com" {
		err = core.BadFieldf("email", "%q is not an email address", user.Email)
	}
	if err == nil {
		p.idp.SetGroups(name, user.Groups...)
	}
	return user, err
}

func (p *provider) RemoveUser(_ context.Context, name string) (core.User, error) {
	defer p.idp.delay("RemoveUser")
	user, err := p.user(name)
	if err == nil {
		p.idp.Remove(name)
	}
	return user, err
}

// ConfigOf identifies the configuration that a provider has now. It is empty if there is none.
func (n *Node) ConfigOf(id string) string {
	if configured := n.Env().Provider(id); configured != nil {
		return configured.Remote.(*provider).config
	}
	return ""
}

// Storage is what the node lends to a provider.
func (n *Node) Storage(id string) core.Storage {
	return n.Env().Provider(id).Remote.(*provider).Instance.Storage
}

package issuer

import (
	"context"
	"encoding/json"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/handoff"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/live"
)

const (
	// requestLife is how long a person has to sign in, enrol a factor and confirm.
	requestLife = 30 * time.Minute
	maxState    = 4096
	// A nonce is carried in the code, which clients expect to be short.
	maxNonce     = 512
	maxLoginHint = 256
	// storedPrefix marks a saved request that is too long to carry, and so is only an id.
	storedPrefix = "."
)

// Request is an authorization request. Its client and redirect URI have been checked, unless it is
// the zero value. The short names keep its sealed form small.
type Request struct {
	client *live.Client

	ClientID    string   `json:"c"`
	RedirectURI string   `json:"r"`
	FormPost    bool     `json:"f,omitempty"`
	State       string   `json:"s,omitempty"`
	Nonce       string   `json:"n,omitempty"`
	Challenge   string   `json:"p,omitempty"`
	Scopes      []string `json:"o,omitempty"`
	// Silent is prompt=none, and Confirm is prompt=consent.
	Silent  bool `json:"-"`
	Confirm bool `json:"k,omitempty"`
	// SignedInSince comes from prompt=login or max_age. It is in milliseconds, or zero.
	SignedInSince int64 `json:"a,omitempty"`
	// Sub comes from id_token_hint.
	Sub       string `json:"u,omitempty"`
	LoginHint string `json:"h,omitempty"`
	// SentToSignIn is set once the person has been.
	SentToSignIn bool  `json:"i,omitempty"`
	ExpiresAt    int64 `json:"e"`
}

// ParseRequest checks the parameters of an authorization request. If the result has a RedirectURI,
// an error is for the client. Otherwise it is for the person, who must not be redirected.
func (s *Service) ParseRequest(ctx context.Context, env *live.Env, params url.Values) (Request, error) {
	if err := checkSingle(url.Values{"client_id": params["client_id"], "redirect_uri": params["redirect_uri"]}); err != nil {
		return Request{}, err
	}
	req := Request{ClientID: params.Get("client_id"), RedirectURI: params.Get("redirect_uri"), ExpiresAt: env.Now().Add(requestLife).Unix()}
	err := req.setClient(env)
	if err != nil {
		return Request{}, err
	}
	client := req.client
	if err = req.read(client, params, env.Now()); err == nil && params.Get("id_token_hint") != "" {
		var hinted hint
		if hinted, err = s.parseHint(ctx, env, params.Get("id_token_hint")); err == nil && hinted.Audience[0] != client.ID {
			err = errBadHint.Because("id_token_hint was issued to %s", hinted.Audience[0])
		}
		req.Sub = hinted.Subject
	}
	return req, NameClient(client, err)
}

var errUnknownApp = invalidRequest("The app that sent you here is not set up to sign in with this site. Tell its administrator.")

// setClient finds the request's client, and checks that it may be redirected to the request's URI.
func (req *Request) setClient(env *live.Env) (err error) {
	if req.client, err = findClient(env, req.ClientID, errUnknownApp); err != nil {
		return err
	}
	if !req.client.Allows(req.client.RedirectURIs, req.RedirectURI) {
		return invalidRequest("The app asked to return you to an address that is not registered for it. Tell its administrator.").
			Because("client %s sent the redirect_uri %.500q; its redirect_uris are %q",
				req.ClientID, req.RedirectURI, req.client.RedirectURIs)
	}
	return nil
}

func (req *Request) read(client *live.Client, params url.Values, now time.Time) error {
	// These two come first, since the reply to any other fault needs them.
	mode := params.Get("response_mode")
	req.FormPost = mode == "form_post" && isWebURI(req.RedirectURI)
	if !isText(params.Get("state"), maxState) {
		return invalidRequest("The state must be text of at most 4096 bytes.")
	}
	req.State = params.Get("state")

	req.Nonce, req.Challenge, req.Scopes = params.Get("nonce"), params.Get("code_challenge"), knownScopes(params.Get("scope"))
	if hint := params.Get("login_hint"); isText(hint, maxLoginHint) {
		req.LoginHint = hint
	}
	switch responseType := params.Get("response_type"); {
	case params.Get("request") != "":
		return badRequest("request_not_supported", "Send the parameters themselves, not a request object.")
	case params.Get("request_uri") != "":
		return badRequest("request_uri_not_supported", "Send the parameters themselves, not a request_uri.")
	case responseType == "":
		return invalidRequest("The response_type is missing. Send response_type=code.")
	case responseType != "code":
		return badRequest("unsupported_response_type", "Only response_type=code is supported.")
	case mode != "" && mode != "query" && !req.FormPost:
		return invalidRequest("The response_mode must be query or, for an http or https redirect URI, form_post.")
	case !isText(req.Nonce, maxNonce):
		return invalidRequest("The nonce must be text of at most 512 bytes.")
	}
	if err := checkSingle(params); err != nil {
		return err
	}
	if err := checkChallenge(client, req.Challenge, params.Get("code_challenge_method")); err != nil {
		return err
	}
	return req.readPrompt(strings.Fields(params.Get("prompt")), params.Get("max_age"), now)
}

var challengeForm = regexp.MustCompile(`^[A-Za-z0-9_-]{43}$`)

func checkChallenge(client *live.Client, challenge, method string) error {
	switch {
	case challenge == "" && client.IsPublic():
		return invalidRequest("PKCE is required of a client with no client_secret. Send a code_challenge, with the method S256.")
	case challenge == "" && method == "":
		return nil
	case method != "S256":
		return invalidRequest("The code_challenge_method of PKCE must be S256.")
	case !challengeForm.MatchString(challenge):
		return invalidRequest("The code_challenge of PKCE must be 43 characters of unpadded base64url.")
	}
	return nil
}

func (req *Request) readPrompt(prompts []string, maxAge string, now time.Time) error {
	req.Silent, req.Confirm = slices.Contains(prompts, "none"), slices.Contains(prompts, "consent")
	if req.Silent && len(prompts) > 1 {
		return invalidRequest("The prompt none cannot be combined with another.")
	}
	if maxAge != "" {
		seconds, err := strconv.ParseUint(maxAge, 10, 63)
		if err != nil {
			return invalidRequest("The max_age must be a whole number of seconds.")
		}
		if int64(seconds) < now.Unix() {
			req.SignedInSince = now.UnixMilli() - int64(seconds)*1000
		}
	}
	if slices.Contains(prompts, "login") || slices.Contains(prompts, "select_account") {
		req.SignedInSince = now.UnixMilli()
	}
	return nil
}

func isText(text string, size int) bool {
	return len(text) <= size && utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

func isWebURI(uri string) bool { return hasScheme(uri, "https") || hasScheme(uri, "http") }

func hasScheme(uri, scheme string) bool {
	found, _, _ := strings.Cut(uri, ":")
	return strings.EqualFold(found, scheme)
}

// Reply returns what the client is sent: the code, or else the refusal.
func (req *Request) Reply(env *live.Env, code string, refusal *fault.Error) url.Values {
	reply := url.Values{"iss": {env.Base}}
	if req.State != "" {
		reply.Set("state", req.State)
	}
	if refusal == nil {
		reply.Set("code", code)
		return reply
	}
	problem := ProblemOf(refusal)
	reply.Set("error", problem.Code)
	reply.Set("error_description", problem.Description)
	return reply
}

// WithQuery adds parameters to a registered URI, and leaves the rest as it is written.
func WithQuery(uri string, params url.Values) string {
	if strings.Contains(uri, "?") {
		return uri + "&" + params.Encode()
	}
	return uri + "?" + params.Encode()
}

// SaveRequest returns text that [Service.ResumeRequest] takes, short enough to carry through a
// sign-in. Nothing is stored unless the request is long.
func (s *Service) SaveRequest(ctx context.Context, env *live.Env, req Request) (string, error) {
	saved, err := seal(env, keys.Authorization, req)
	if err != nil || len(saved) <= handoff.MaxShortLink {
		return saved, err
	}
	id, err := handoff.StoreLong(ctx, s.Store, env, env.Base, saved)
	if err != nil {
		return "", fault.ErrUnavailable.Because("storing a long authorization request: %w", err)
	}
	return storedPrefix + id, nil
}

var errRequestGone = invalidRequest("This sign-in has expired. Go back to the app, and start again.")

// ResumeRequest undoes [Service.SaveRequest]. Its errors are for the person.
func (s *Service) ResumeRequest(ctx context.Context, env *live.Env, saved string) (req Request, err error) {
	if id, stored := strings.CutPrefix(saved, storedPrefix); stored {
		if saved, err = handoff.ReadLong(ctx, s.Store, env, env.Base, id); err != nil {
			return Request{}, refuseAs(errRequestGone, err)
		}
	}
	if !open(env, keys.Authorization, saved, &req) || env.Now().Unix() >= req.ExpiresAt {
		return Request{}, errRequestGone
	}
	// The configuration may have changed meanwhile.
	if err := req.setClient(env); err != nil {
		return Request{}, err
	}
	return req, nil
}

// sealable lists what the provider hands out in sealed form.
type sealable interface{ Request | code }

func seal[T sealable](env *live.Env, purpose keys.Purpose, value T) (string, error) {
	plain, err := json.Marshal(value)
	return env.Keys.SealText(purpose, env.Base, plain), err
}

func open[T sealable](env *live.Env, purpose keys.Purpose, text string, into *T) bool {
	plain, err := env.Keys.OpenText(purpose, env.Base, text)
	return err == nil && json.Unmarshal(plain, into) == nil
}

package issuer

import (
	"context"
	"crypto/rand"
	"errors"
	"math/big"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/host/internal/credential"
	"github.com/foyer-auth/foyer/host/internal/fault"
	"github.com/foyer-auth/foyer/host/internal/keys"
	"github.com/foyer-auth/foyer/host/internal/limit"
	"github.com/foyer-auth/foyer/host/internal/live"
	"github.com/foyer-auth/foyer/host/internal/store"
)

// DeviceRoute is the page where a person enters a user code.
const DeviceRoute = "/device"

const (
	deviceCodeLife = 10 * time.Minute
	pollInterval   = 5 * time.Second
	// pollSlack is for a device that keeps the interval, but whose requests are delayed unevenly.
	pollSlack = time.Second

	// These bound the requests that one client has stored. A new one displaces the oldest.
	maxDeviceCodesPerNetwork = 100
	maxDeviceCodes           = 2000

	// Eight consonants spell no word, and hold 34 bits (RFC 8628, section 6.1).
	userCodeLetters = "BCDFGHJKLMNPQRSTVWXZ"
	userCodeLength  = 8
)

var (
	errNoDeviceFlow = badRequest("unauthorized_client", "This client may not use the device flow.").
			Because("its oidc block lacks device: true")
	// ErrWrongUserCode is for the person, and not for a client.
	ErrWrongUserCode = fault.New(http.StatusBadRequest, "wrong_user_code", "That code is wrong, has expired, or was already used.")
)

// DeviceAuthorization is what a device is told at the start (RFC 8628, section 3.2).
type DeviceAuthorization struct {
	DeviceCode      string `json:"device_code"`
	UserCode        string `json:"user_code"`
	VerificationURI string `json:"verification_uri"`
	CompleteURI     string `json:"verification_uri_complete"`
	ExpiresIn       int    `json:"expires_in"`
	Interval        int    `json:"interval"`
}

// BeginDevice starts the device flow.
func (s *Service) BeginDevice(
	ctx context.Context, env *live.Env, client *live.Client, scope string, visitor Visitor,
) (DeviceAuthorization, error) {
	if !client.Device {
		return DeviceAuthorization{}, errNoDeviceFlow
	}
	if err := s.SignIn.LimitDeviceRequest(visitor); err != nil {
		return DeviceAuthorization{}, err
	}
	deviceCode, page := keys.Random(), env.Base+DeviceRoute
	row := store.DeviceCode{
		ID: credential.Hash(deviceCode), Client: client.ID, Scopes: knownScopes(scope), ExpiresAt: env.Now().Add(deviceCodeLife),
		Address: visitor.Actor("").Address, Network: limit.NetworkOf(visitor.Address).String(),
	}
	var userCode string
	err := s.Store.Tx(ctx, env.Name, func(tx store.Tx) (err error) {
		for added := false; !added && err == nil; {
			userCode = newUserCode()
			row.UserCode = hashUserCode(env, userCode)
			added, err = tx.AddDeviceCode(row, maxDeviceCodesPerNetwork, maxDeviceCodes)
		}
		return err
	})
	return DeviceAuthorization{
		DeviceCode: deviceCode, UserCode: userCode,
		VerificationURI: page, CompleteURI: WithQuery(page, url.Values{"user_code": {userCode}}),
		ExpiresIn: int(deviceCodeLife.Seconds()), Interval: int(pollInterval.Seconds()),
	}, err
}

func newUserCode() string {
	letters := make([]byte, userCodeLength)
	for i := range letters {
		n, _ := rand.Int(rand.Reader, big.NewInt(int64(len(userCodeLetters)))) // that reader never fails
		letters[i] = userCodeLetters[n.Int64()]
	}
	return FormatUserCode(string(letters))
}

// FormatUserCode spells what a person typed as a device shows it, whatever its case and punctuation.
func FormatUserCode(typed string) string {
	letters := strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return -1
	}, strings.ToUpper(typed[:min(len(typed), 8*userCodeLength)]))
	if len(letters) != userCodeLength {
		return letters
	}
	return letters[:userCodeLength/2] + "-" + letters[userCodeLength/2:]
}

// hashUserCode is keyed, since so short a code could be found from a plain hash.
func hashUserCode(env *live.Env, typed string) string {
	return env.Keys.Tag(keys.UserCode, FormatUserCode(typed))
}

// DeviceRequest is a device's request that a signed-in person has found, and may approve.
type DeviceRequest struct {
	store.DeviceCode
	client   *live.Client
	approval store.Approval
}

// FindDevice returns the request that has a user code. With [ErrFactorRequired], it is returned too.
func (s *Service) FindDevice(ctx context.Context, session *credential.Caller, userCode string, visitor Visitor) (DeviceRequest, error) {
	row, err := s.guessUserCode(ctx, session, userCode, visitor)
	if err != nil {
		return DeviceRequest{}, err
	}
	client, err := findClient(session.Env, row.Client, ErrWrongUserCode)
	if err != nil || !client.Device {
		return DeviceRequest{}, ErrWrongUserCode.Because("the client %s no longer has the device flow", row.Client)
	}
	// It is the device that gets access, so a rule's networks must hold its address too.
	approval, err := s.approve(ctx, client, session, visitor, row.Address)
	if err == nil {
		err = s.checkAccountFactor(ctx, session)
	}
	if errors.Is(err, errNotAllowed) {
		err = fault.Forbidden("Your account has no access to %s.", client.ID).Because("%s", fault.Of(err).Reason())
	}
	return DeviceRequest{DeviceCode: row, client: client, approval: approval}, err
}

// guessUserCode counts a guess before it looks, so that guesses in parallel gain nothing.
func (s *Service) guessUserCode(
	ctx context.Context, session *credential.Caller, userCode string, visitor Visitor,
) (store.DeviceCode, error) {
	env := session.Env
	limits := limit.UserCodes(env.Keys, session.Account.Subject, visitor.Address)
	if err := s.Store.Tx(ctx, env.Name, limits.Count); err != nil {
		return store.DeviceCode{}, err
	}
	row, err := s.Store.Read(ctx, env.Name).UnansweredDeviceCode(hashUserCode(env, userCode))
	if errors.Is(err, store.ErrNotFound) {
		return store.DeviceCode{}, ErrWrongUserCode
	}
	// A right code takes back only its own guess, as anyone can get one to enter.
	if err == nil {
		err = s.Store.Tx(ctx, env.Name, limits.Refund)
	}
	return row, err
}

// AnswerDevice lets the device in, or refuses it.
func (s *Service) AnswerDevice(ctx context.Context, env *live.Env, req DeviceRequest, allow bool) error {
	if !allow {
		req.approval = store.Approval{}
	}
	return s.Store.Tx(ctx, env.Name, func(tx store.Tx) error {
		first, err := tx.AnswerDeviceCode(req.ID, req.approval)
		if err == nil && !first {
			return ErrWrongUserCode
		}
		return err
	})
}

package telegram

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
)

const (
	maxAge = 5 * time.Minute
	// maxAhead is how far Telegram's clock may be ahead of ours.
	maxAhead = time.Minute
)

// widget is the flow behind Telegram's login widget, without its script. The
// signed data holds no state, so it must be fresh and is accepted only once.
type widget struct {
	storage  core.Storage
	authURL  string
	callback url.URL
	botID    string
	key      [sha256.Size]byte
}

func newWidget(inst core.Instance, c config) (*widget, error) {
	callback, err := url.Parse(inst.CallbackURL)
	if err != nil {
		return nil, err
	}
	botID, _, _ := strings.Cut(string(c.BotToken), ":")
	return &widget{
		storage:  inst.Storage,
		authURL:  c.URL + "/auth",
		callback: *callback,
		botID:    botID,
		key:      sha256.Sum256([]byte(c.BotToken)),
	}, nil
}

func (w *widget) LoginURL(_ context.Context, state core.State) (core.Login, error) {
	back := w.callback
	back.RawQuery = url.Values{"state": {state.Token}}.Encode()
	query := url.Values{"bot_id": {w.botID}, "origin": {back.Scheme + "://" + back.Host}, "return_to": {back.String()}}
	return core.Login{URL: w.authURL + "?" + query.Encode(), Fragment: true}, nil
}

func (w *widget) HandleCallback(ctx context.Context, cb core.Callback, state core.State) (core.Identity, error) {
	if state.Token == "" || !hmac.Equal([]byte(cb.Get("state")), []byte(state.Token)) {
		return core.Identity{}, core.Invalidf("the callback's state does not match this sign-in attempt")
	}
	data, err := readFields(cb)
	if err != nil {
		return core.Identity{}, err
	}
	// Compare as text, so that a replay cannot pass UseOnce by changing the hash's letter case.
	hash := data["hash"]
	delete(data, "hash")
	if !hmac.Equal([]byte(hash), w.sign(data)) {
		return core.Identity{}, core.Invalidf("the hash does not match the data; check that bot_token belongs to this bot")
	}

	seconds, err := strconv.ParseInt(data["auth_date"], 10, 64)
	signed := time.Unix(seconds, 0)
	if age := time.Since(signed); err != nil || age > maxAge || age < -maxAhead {
		return core.Identity{}, core.Invalidf("the data is stale: its auth_date is %v from our clock", age.Round(time.Second))
	}
	if err := core.UseOnce(ctx, w.storage, "Telegram data", hash, signed.Add(maxAge)); err != nil {
		return core.Identity{}, err
	}
	claims, err := json.Marshal(data)
	return core.Identity{
		Subject:  data["id"],
		Username: data["username"],
		Name:     strings.TrimSpace(data["first_name"] + " " + data["last_name"]),
		Claims:   claims,
	}, err
}

// sign follows "Checking authorization" at https://core.telegram.org/widgets/login.
func (w *widget) sign(data fields) []byte {
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(data)) {
		lines = append(lines, name+"="+data[name])
	}
	mac := hmac.New(sha256.New, w.key[:])
	mac.Write([]byte(strings.Join(lines, "\n")))
	return hex.AppendEncode(nil, mac.Sum(nil))
}

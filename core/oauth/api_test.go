package oauth_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/foyer-auth/foyer/core"
	"github.com/foyer-auth/foyer/core/oauth"
	"github.com/foyer-auth/foyer/core/providertest"
)

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func answer(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func flood(w http.ResponseWriter, _ *http.Request) {
	megabyte := strings.Repeat("private ", 1<<17)
	for range 100 {
		if _, err := io.WriteString(w, megabyte); err != nil {
			return
		}
	}
}

func hang(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

func TestBrokenIdPIsAnOutageWithACause(t *testing.T) {
	for name, test := range map[string]struct {
		handler          http.HandlerFunc
		limit            time.Duration
		fromAPI, atToken string
	}{
		"500":         {answer(500, "private"), time.Minute, "HTTP 500", "HTTP 500"},
		"429":         {answer(429, "private"), time.Minute, "limiting", "limiting"},
		"HTML":        {answer(200, "<html>private"), time.Minute, "HTML, not JSON", "not answer with JSON"},
		"null":        {answer(200, "null"), time.Minute, "JSON expected", "not answer with JSON"},
		"wrong shape": {answer(200, `{"id": ["private"]}`), time.Minute, "unexpected type", "not answer with JSON"},
		"100 MB":      {flood, time.Minute, "larger than", "larger than"},
		"hangs":       {hang, 50 * time.Millisecond, "deadline", "deadline"},
	} {
		t.Run(name, func(t *testing.T) {
			check := func(err error, want string) {
				t.Helper()
				if !errors.Is(err, core.ErrUnavailable) || !strings.Contains(err.Error(), want) ||
					strings.Contains(err.Error(), "private") {
					t.Errorf("got %v, want an outage with %q", err, want)
				}
			}
			ctx, cancel := context.WithTimeout(t.Context(), test.limit)
			defer cancel()
			client := oauth.Client{TokenURL: serve(t, test.handler) + "/?key=private", HTTP: httpClient(t)}

			var user struct{ ID string }
			check(client.API(oauth.Token{}).Get(ctx, client.TokenURL, &user), test.fromAPI)

			state := providertest.NewState()
			cb := core.Callback{Query: url.Values{"state": {state.Token}, "code": {"private"}}}
			_, err := client.Exchange(ctx, cb, state)
			check(err, test.atToken)
		})
	}
}

func TestOnlyABriefRateLimitIsWaitedOut(t *testing.T) {
	for retryAfter, wantCalls := range map[string]int32{"0.01": 2, "60": 1, "NaN": 1} {
		var calls atomic.Int32
		endpoint := serve(t, func(w http.ResponseWriter, _ *http.Request) {
			if calls.Add(1) == 1 {
				w.Header().Set("Retry-After", retryAfter)
				w.WriteHeader(http.StatusTooManyRequests)
			}
			_, _ = io.WriteString(w, `{}`)
		})
		err := oauth.API{HTTP: httpClient(t)}.Get(t.Context(), endpoint, &struct{}{})
		if calls.Load() != wantCalls || (err == nil) != (wantCalls == 2) {
			t.Errorf("Retry-After %s: %d calls, %v", retryAfter, calls.Load(), err)
		}
	}
}

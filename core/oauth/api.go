package oauth

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/foyer-auth/foyer/core"
)

// A person is waiting, so a rate limit is waited out only if it is brief.
const (
	maxRetries    = 2
	maxRetryAfter = 3 * time.Second
)

// API reads JSON from an IdP.
type API struct {
	// HTTP is the instance's client, which caps the size of replies.
	HTTP *http.Client
	// Token, if set, is sent as a bearer token.
	Token core.Secret
	// Header is added to each request.
	Header http.Header
}

// Get decodes the JSON at url into the value that into points to. Any status
// but 200 is an [Error]. It honours a short Retry-After.
func (a API) Get(ctx context.Context, url string, into any) error {
	_, err := a.GetPage(ctx, url, into)
	return err
}

// GetPage is like Get, and also returns the reply's header, for paging.
func (a API) GetPage(ctx context.Context, url string, into any) (http.Header, error) {
	for retries := 0; ; retries++ {
		header, body, err := a.fetch(ctx, url)
		if err == nil {
			return header, decode(url, body, into)
		}
		if retries == maxRetries || !waitForRetryAfter(ctx, err) {
			return nil, err
		}
	}
}

func (a API) fetch(ctx context.Context, url string) (http.Header, []byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, nil, requestError(url, err)
	}
	req.Header.Set("Accept", "application/json")
	maps.Copy(req.Header, a.Header)
	if a.Token != "" {
		req.Header.Set("Authorization", "Bearer "+string(a.Token))
	}
	resp, err := a.HTTP.Do(req)
	if err != nil {
		return nil, nil, requestError(url, err)
	}
	defer resp.Body.Close()

	if resp.StatusCode != http.StatusOK {
		return nil, nil, &Error{Endpoint: endpointOf(url), Status: resp.StatusCode, Header: resp.Header}
	}
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return nil, nil, core.Unavailablef("reading %s: %w", endpointOf(url), err)
	}
	return resp.Header, body, nil
}

func decode(url string, body []byte, into any) error {
	body = bytes.TrimSpace(body)
	if bytes.HasPrefix(body, []byte("<")) {
		return core.Unavailablef("%s answered with HTML, not JSON; is the URL right?", endpointOf(url))
	}
	err := json.Unmarshal(body, into)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return core.Unavailablef("%s answered with JSON that has an unexpected type at %q", endpointOf(url), mismatch.Field)
	}
	// A null would leave the value as it was, which reads as "nothing to report".
	if err != nil || string(body) == "null" {
		return core.Unavailablef("%s did not answer with the JSON expected", endpointOf(url))
	}
	return nil
}

// waitForRetryAfter reports whether err was a rate limit that has now passed.
func waitForRetryAfter(ctx context.Context, err error) bool {
	refusal, ok := errors.AsType[*Error](err)
	if !ok || !refusal.rateLimited() {
		return false
	}
	seconds, err := strconv.ParseFloat(refusal.Header.Get("Retry-After"), 64)
	if brief := seconds >= 0 && seconds <= maxRetryAfter.Seconds(); err != nil || !brief {
		return false
	}
	select {
	case <-time.After(time.Duration(seconds * float64(time.Second))):
		return true
	case <-ctx.Done():
		return false
	}
}

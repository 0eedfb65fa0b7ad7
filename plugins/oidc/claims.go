package oidc

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/foyer-auth/foyer/core"
)

// claims is a JSON object. Its values stay raw, so that no id passes through a float.
type claims map[string]json.RawMessage

// lookup returns the claim with that very name, or else follows it as a dotted
// path. It returns nil for a claim that is missing or null.
func (c claims) lookup(path string) json.RawMessage {
	if value, found := c[path]; found && path != "" && string(value) != "null" {
		return value
	}
	// Any dot may be part of a name, as in https://example.com/app.roles.
	for i := range len(path) {
		var inner claims
		if path[i] != '.' || c[path[:i]] == nil || json.Unmarshal(c[path[:i]], &inner) != nil {
			continue
		}
		if value := inner.lookup(path[i+1:]); value != nil {
			return value
		}
	}
	return nil
}

// text returns a string or number, and "" for anything else.
func (c claims) text(path string) string {
	return scalar(c.lookup(path))
}

func scalar(value json.RawMessage) string {
	var text string
	if json.Unmarshal(value, &text) == nil {
		return text
	}
	var number json.Number
	if json.Unmarshal(value, &number) == nil {
		return number.String()
	}
	return ""
}

func (c claims) time(path string) (time.Time, bool) {
	seconds, err := strconv.ParseFloat(c.text(path), 64)
	return time.Unix(int64(seconds), 0), err == nil
}

// verification reads a boolean, which some IdPs send as a string.
func (c claims) verification(path string) core.Verification {
	switch value := c.lookup(path); {
	case value == nil:
		return core.VerificationUnknown
	case string(value) == "true", strings.EqualFold(scalar(value), "true"):
		return core.Verified
	}
	return core.Unverified
}

// list reads an array, a lone value, or the keys of an object.
func (c claims) list(path string) ([]string, error) {
	value := c.lookup(path)
	if value == nil {
		return nil, nil
	}
	var object claims
	if json.Unmarshal(value, &object) == nil {
		delete(object, "")
		return slices.Sorted(maps.Keys(object)), nil
	}
	var items []json.RawMessage
	if json.Unmarshal(value, &items) != nil {
		items = []json.RawMessage{value}
	}
	var names []string
	for _, item := range items {
		if name := scalar(item); name != "" {
			names = append(names, name)
		} else if string(item) != `""` && string(item) != "null" {
			return nil, fmt.Errorf("the claim %q is not a name or a list of names", path)
		}
	}
	return names, nil
}

func (c claims) names() []string {
	return slices.Sorted(maps.Keys(c))
}

// encode leaves out the claims that hold secrets.
func (c claims) encode() json.RawMessage {
	public := maps.Clone(c)
	delete(public, "nonce")
	delete(public, "_claim_sources")
	encoded, _ := json.Marshal(public) // Its values were all decoded from JSON.
	return encoded
}

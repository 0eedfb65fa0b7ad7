package telegram

import (
	"encoding/base64"
	"encoding/json"
	"net/url"
	"strings"

	"github.com/foyer-auth/foyer/core"
)

// fields is all that Telegram sent, known to us or not, since all of it is signed.
type fields map[string]string

// readFields reads the reply from the fragment's tgAuthResult, or else from the query.
func readFields(cb core.Callback) (fields, error) {
	var data fields
	var err error
	if result := cb.Get("tgAuthResult"); result != "" {
		data, err = fromResult(result)
	} else {
		data, err = fromQuery(cb.Query)
	}
	if err != nil {
		return nil, err
	}
	// The signed text is lines of name=value. These characters would let the
	// same text be cut into other fields.
	for name, value := range data {
		if strings.ContainsAny(name, "=\n") || strings.Contains(value, "\n") {
			return nil, core.Invalidf("a field holds a line break")
		}
	}
	return data, nil
}

// Either alphabet may come, and reading the fragment as a form turns + into a space.
var toURLAlphabet = strings.NewReplacer("+", "-", " ", "-", "/", "_", "=", "")

func fromResult(result string) (fields, error) {
	decoded, err := base64.RawURLEncoding.DecodeString(toURLAlphabet.Replace(result))
	if result == "false" || string(decoded) == "false" {
		return nil, core.ErrCancelled
	}
	// Numbers stay as they were written: an id need not fit a float.
	var object map[string]json.RawMessage
	if err != nil || json.Unmarshal(decoded, &object) != nil {
		return nil, core.Invalidf("tgAuthResult is not a JSON object in base64")
	}
	data := fields{}
	for name, raw := range object {
		var text string
		if string(raw) == "null" {
			continue
		}
		if json.Unmarshal(raw, &text) != nil {
			text = string(raw)
		}
		data[name] = text
	}
	return data, nil
}

func fromQuery(query url.Values) (fields, error) {
	data := fields{}
	for name, values := range query {
		if len(values) != 1 {
			return nil, core.Invalidf("a field is repeated")
		}
		data[name] = values[0]
	}
	delete(data, "state")
	return data, nil
}

package web

import (
	"encoding/json"
	"errors"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"unicode"

	"github.com/foyer-auth/foyer/core/text"
	"github.com/foyer-auth/foyer/host/internal/fault"
)

// Decode reads an operation's input from the query, a form or JSON.
func (r *Request) Decode(in any) error {
	if r.R.Method != http.MethodPost {
		return DecodeValues(r.R.URL.Query(), in)
	}
	switch mediaType, _, _ := mime.ParseMediaType(r.R.Header.Get("Content-Type")); {
	case mediaType == "application/json":
		return decodeJSON(r.R.Body, in)
	case mediaType == "application/x-www-form-urlencoded":
		if err := r.ParseForm(); err != nil {
			return err
		}
		form := maps.Clone(r.R.PostForm)
		form.Del(csrfField)
		form.Del("back")
		return DecodeValues(form, in)
	case r.R.ContentLength == 0:
		return nil
	}
	return fault.New(http.StatusUnsupportedMediaType, "unsupported_type", "Send application/json or a form.")
}

func decodeJSON(body io.Reader, in any) error {
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(in)
	if err == nil {
		if _, err = decoder.Token(); err == nil {
			return fault.Invalid("", "The request holds more than one JSON value.")
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		field := mismatch.Field[strings.LastIndexByte(mismatch.Field, '.')+1:]
		return fault.Invalid(field, "This has the wrong type.")
	}
	if quoted, ok := strings.CutPrefix(err.Error(), "json: unknown field "); ok {
		return unknownField(strings.Trim(quoted, `"`))
	}
	return bodyFault(err)
}

func unknownField(name string) error {
	return fault.Invalid(name[:min(len(name), 64)], "There is no such field. If the body is JSON, send it as application/json.")
}

// DecodeValues fills a struct by its json tags.
func DecodeValues(values url.Values, in any) error {
	target := reflect.ValueOf(in).Elem()
	fields := map[string]reflect.Value{}
	for _, field := range reflect.VisibleFields(target.Type()) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			fields[name] = target.FieldByIndex(field.Index)
		}
	}
	for name, given := range values {
		field, known := fields[name]
		if !known {
			// A mistaken body may have put a password in the name.
			if strings.ContainsAny(name, `{"`) {
				name = ""
			}
			return unknownField(name)
		}
		if err := setField(field, given); err != nil {
			return fault.Invalid(name, "This has the wrong type.")
		}
	}
	return nil
}

// splitList splits at spaces and commas. In a list of several lines, an item may hold spaces.
func splitList(list string) (items []string) {
	if !strings.Contains(list, "\n") {
		return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	}
	for line := range strings.Lines(list) {
		items = append(items, text.SplitList(line)...)
	}
	return items
}

func setField(field reflect.Value, given []string) error {
	switch field.Kind() {
	case reflect.Pointer:
		field.Set(reflect.New(field.Type().Elem()))
		return setField(field.Elem(), given)
	case reflect.Slice:
		field.Set(reflect.ValueOf(splitList(strings.Join(given, " "))))
	case reflect.Bool:
		value, err := strconv.ParseBool(given[0])
		field.SetBool(value)
		return err
	case reflect.Int:
		value, err := strconv.ParseInt(given[0], 10, 32)
		field.SetInt(value)
		return err
	default:
		field.SetString(given[0])
	}
	return nil
}

var errTooLarge = fault.New(http.StatusRequestEntityTooLarge, "too_large", "The request is larger than 1 MiB.")

// bodyFault explains a body that could not be read.
func bodyFault(err error) error {
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return errTooLarge
	}
	// The cause is left out: it may quote a password.
	return fault.Invalid("", "The request is malformed.")
}

// ParseForm explains a form that cannot be read.
func (r *Request) ParseForm() error {
	if err := r.R.ParseForm(); err != nil {
		return bodyFault(err)
	}
	return nil
}

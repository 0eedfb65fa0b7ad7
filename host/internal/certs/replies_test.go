package certs

import (
	"net/http"
	"testing"
	"time"
)

func TestRetryAfterIsSecondsOrADate(t *testing.T) {
	for _, c := range []struct {
		value, date string
		want        time.Duration
	}{
		{value: "86400", want: day},
		{value: "99999999999999999999999", want: maxRetryAfter},
		{value: "Tue, 01 Jan 2030 02:00:00 GMT", want: 2 * time.Hour},
		{value: "Tuesday, 01-Jan-30 02:00:00 GMT", want: 2 * time.Hour},
		{value: "Tue, 01 Jan 2030 02:00:00 GMT", date: "Tue, 01 Jan 2030 01:30:00 GMT", want: 30 * time.Minute},
		{value: "Fri, 31 Dec 9999 00:00:00 GMT", want: maxRetryAfter},
		{value: "-5"},
		{value: "soon"},
		{value: ""},
	} {
		if got := retryAfter(http.Header{"Retry-After": {c.value}, "Date": {c.date}}, start); got != c.want {
			t.Errorf("%+v gave %v", c, got)
		}
	}
}

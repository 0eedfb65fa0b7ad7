package text_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/foyer-auth/foyer/core/text"
)

func inUTF16(order binary.AppendByteOrder, s string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestEveryFormGivesTheSameText(t *testing.T) {
	const want, crlf = "name: Zoë 🙂\nend\n", "name: Zoë 🙂\r\nend\r\n"
	for name, data := range map[string]string{
		"plain":            want,
		"mark and CRLF":    "\uFEFF" + crlf,
		"CR":               strings.ReplaceAll(want, "\n", "\r"),
		"UTF-16LE":         inUTF16(binary.LittleEndian, "\uFEFF"+crlf),
		"UTF-16BE":         inUTF16(binary.BigEndian, "\uFEFF"+crlf),
		"UTF-16LE no mark": inUTF16(binary.LittleEndian, want),
		"UTF-16BE no mark": inUTF16(binary.BigEndian, want),
	} {
		if got, err := text.Decode([]byte(data)); got != want || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestWhatCanOnlyBeGuessedIsRefused(t *testing.T) {
	for data, want := range map[string]string{
		"ok\r\nZo\xeb\n":                "line 2 is not UTF-8",
		"ok\n\nbinary\x00":              "line 3 holds a NUL",
		"\xff\xfe\x00\x00a\x00\x00\x00": "UTF-32",
		"\xff\xfea\x00\n":               "half a character",
		"\xff\xfe\x3d\xd8a\x00":         "half a character",
	} {
		if _, err := text.Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"", "a\r\nb", "\uFEFFa", "\xff\xfea\x00", "\xfe\xff\x00a", "a\x00", "\xe9", "\xff\xfe\x3d\xd8"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		decoded, err := text.Decode(data)
		if err != nil {
			return
		}
		if !utf8.ValidString(decoded) || strings.ContainsAny(decoded, "\r\x00") {
			t.Fatalf("%q became %q", data, decoded)
		}
		for _, saved := range []string{decoded, inUTF16(binary.LittleEndian, "\uFEFF"+decoded)} {
			if again, err := text.Decode([]byte(saved)); again != decoded || err != nil {
				t.Errorf("%q, saved again, became %q, %v", decoded, again, err)
			}
		}
	})
}

func ExampleDecode() {
	decoded, err := text.Decode([]byte("\xff\xfeh\x00i\x00\r\x00\n\x00"))
	fmt.Printf("%q %v\n", decoded, err)
	// Output: "hi\n" <nil>
}

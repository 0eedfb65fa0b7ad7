package local

import (
	"slices"
	"strings"
	"testing"
)

// These have the form of a hash, and match no password.
var (
	someBcrypt = "$2y$05$" + strings.Repeat("h", 53)
	argonTail  = "$" + strings.Repeat("s", 22) + "$" + strings.Repeat("h", 43)
)

func TestUserFileIsReadAsEditorsSaveIt(t *testing.T) {
	htpasswd := "# staff\n\nalice:" + someBcrypt + ":a comment\n  007:$argon2id$v=19$m=65536,t=3,p=4" + argonTail
	for name, content := range map[string]string{
		"htpasswd":       htpasswd,
		"BOM and CRLF":   "\uFEFF" + strings.ReplaceAll(htpasswd, "\n", "\r\n"),
		"UTF-16":         "\xFF\xFE" + strings.Join(strings.Split(htpasswd, ""), "\x00") + "\x00",
		"space before $": "alice: " + someBcrypt + "\n007: " + someBcrypt,
		"YAML with anchor": "---\nusers:\n- {username: alice, password_hash: &h " + someBcrypt +
			"}\n- {username: 007, password_hash: *h}",
		"JSON": `{"users": [{"username": "alice", "password_hash": "` + someBcrypt + `"},
			{"username": "007", "password_hash": "` + someBcrypt + `"}]}`,
	} {
		file, problems := parseUserFile(content)
		var names []string
		for _, u := range file.users {
			names = append(names, u.Username)
		}
		if len(problems) > 0 || !slices.Equal(names, []string{"alice", "007"}) {
			t.Errorf("%s: got %q, %v", name, names, problems)
		}
	}
	for _, content := range []string{"", "# nobody yet\n", "users:\n", "users: []"} {
		if _, problems := parseUserFile(content); len(problems) > 0 {
			t.Errorf("%q: %v", content, problems)
		}
	}
}

func TestUserFileFaultHasLineAndCauseButNoHash(t *testing.T) {
	first := "alice:" + someBcrypt + "\n"
	entry := "users:\n  - username: alice\n    password_hash: " + someBcrypt + "\n"
	for content, want := range map[string]string{
		first + "bob:$apr1$hhhhhhhh$hhhh":                          `line 2: user "bob": the password hash is Apache MD5`,
		first + "bob:{SHA}hhhhhhhh":                                `line 2: user "bob": the password hash is SHA-1`,
		first + "bob:hhhhhhhhhhhhh":                                "plain text, DES crypt",
		"```yaml\n" + entry + "```":                                "line 1: this line is a Markdown code fence",
		first + "bob:":                                             "is missing",
		first + "hhhhhhhh":                                         "line 2: want NAME:HASH",
		first + "ALICE:" + someBcrypt:                              `line 2: "alice" already belongs to the user on line 1`,
		first + "b\xF6b:" + someBcrypt:                             "line 2 is not UTF-8",
		"bob:" + someBcrypt[:50]:                                   "damaged",
		"bob:$2y$31$" + someBcrypt[7:]:                             "cost is 31",
		"bob:$argon2id$v=19$m=4194304,t=1,p=1" + argonTail:         "too high",
		"bob:$argon2id$v=19$m=65536,t=4294967295,p=1" + argonTail:  "too high",
		"bob:$argon2id$v=19$m=65536,t=0,p=1" + argonTail:           "damaged",
		"bob:$argon2id$v=19$m=65536,t=1,p=1$ssssssssssssssssssss$": "damaged",
		entry + "    pasword: hhhhhhhh":                            `line 4: unknown key "pasword"`,
		entry + "    name: [a]":                                    "line 4: want text",
		entry + "    username: bob":                                `line 4: the key "username" is repeated`,
		entry + "    name: a: b":                                   "line 4: mapping values are not allowed",
		entry + "  - username: bob":                                `line 4: user "bob": the password hash is missing`,
		"users:\n  alice: " + someBcrypt:                           "line 2: users must be a list",
		"- username: alice":                                        "line 1: want a mapping with users",
	} {
		_, problems := parseUserFile(content)
		if got := problems.Error(); !strings.Contains(got, want) || strings.Contains(got, "hhhh") {
			t.Errorf("%q:\n got %q\nwant %q", content, got, want)
		}
	}
}

func FuzzUserFile(f *testing.F) {
	f.Add("alice:" + someBcrypt + "\n# comment\nbob:$apr1$x$y\n")
	f.Add("alice:$argon2id$v=19$m=19456,t=2,p=1" + argonTail)
	f.Add("users:\n- &a {username: a, email: a@example.com, groups: [x], password_hash: " + someBcrypt + "}\n- *a")
	f.Fuzz(func(t *testing.T, content string) {
		file, _ := parseUserFile(content)
		if len(file.byName) != len(file.users) {
			t.Errorf("%d users share %d subjects", len(file.users), len(file.byName))
		}
		for _, u := range file.users {
			if u.subject() == "" || !isText(u.subject()) || u.fileHash.cost() == "" {
				t.Errorf("accepted %+v", u)
			}
		}
	})
}

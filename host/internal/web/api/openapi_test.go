package api

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"testing"
)

var update = flag.Bool("update", false, "rewrite docs/openapi.json")

func TestThePublishedOpenAPIFileIsCurrent(t *testing.T) {
	const path = "../../../../docs/openapi.json"
	document, err := describeAPI("https://login.example.com", "__Host-foyer.prod.login")
	if err != nil {
		t.Fatal(err)
	}
	want, err := json.MarshalIndent(document, "", " ")
	if err != nil {
		t.Fatal(err)
	}
	want = append(want, '\n')
	if *update {
		if err := os.WriteFile(path, want, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s is out of date (%v); run: go test ./host/internal/web/api -update", path, err)
	}
}

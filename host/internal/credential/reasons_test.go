package credential

import (
	"os"
	"strings"
	"testing"
	"time"
)

func TestTheManualPrintsTheTableOfEndedAccess(t *testing.T) {
	rows := [][]string{{"When"}, {"---"}}
	for _, column := range Columns {
		rows[0], rows[1] = append(rows[0], column.Name), append(rows[1], "---")
	}
	for _, reason := range Reasons {
		row := []string{reason.Name}
		for _, column := range Columns {
			row = append(row, strings.Replace(string(column.Effect(reason)), string(Leaves), "-", 1))
		}
		rows = append(rows, row)
	}
	var table strings.Builder
	for _, row := range rows {
		table.WriteString("| " + strings.Join(row, " | ") + " |\n")
	}
	manual, err := os.ReadFile("../../../docs/accounts.md")
	if err != nil || !strings.Contains(string(manual), "\n\n"+table.String()+"\n") {
		t.Errorf("docs/accounts.md (%v) must have this table:\n%s", err, &table)
	}
}

func TestACredentialOfNoDeclaredKindIsInvalid(t *testing.T) {
	b := newFixture(t)
	stored, err := SessionCookie.load(b.other.Read(t.Context(), "prod"), b.login, Limits{})
	if err != nil {
		t.Fatal(err)
	}
	for kind, good := range map[*Kind]bool{SessionCookie: true, nil: false, {name: "new"}: false} {
		stored.Kind = kind
		_, validity := Validate(b.envs["prod"], stored)
		if now := time.Now().UnixMilli(); (validity.At(now, now) == nil) != good {
			t.Errorf("%v: good is not %t", kind, good)
		}
	}
}

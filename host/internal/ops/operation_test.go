package ops

import (
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/host/internal/permission"
)

func TestWhatCanConferAccessWaitsForARecheck(t *testing.T) {
	onlyEnd := []string{"/admin/accounts/remove", "/admin/accounts/ungrant", "/admin/users/remove"}
	alsoConfer := []string{"/account/tokens/create", "/account/factors/recovery/renew", "/admin/accounts/enable"}
	for _, o := range All() {
		want := o.Needs == permission.Admin && !slices.Contains(onlyEnd, o.Path) || slices.Contains(alsoConfer, o.Path)
		if o.Recheck != want {
			t.Errorf("%s has Recheck %t", o.Path, o.Recheck)
		}
	}
}

func TestOnlyOwnOperationsAreOpenToEveryoneAndNoChangeToReaders(t *testing.T) {
	for _, o := range All() {
		if (o.Needs == permission.Self) != strings.HasPrefix(o.Path, "/account") ||
			(o.Needs == permission.Read) && o.Method != http.MethodGet {
			t.Errorf("%s %s needs %s", o.Method, o.Path, o.Needs)
		}
	}
}

func TestACommandHasAnArgumentForEachFieldOfItsInput(t *testing.T) {
	for _, o := range All() {
		words := strings.Fields(strings.ToLower(o.Command.Use))
		for i := 0; len(words) > 0 && i < max(o.Input.NumField(), len(words)-2); i++ {
			if field := o.Input.Field(i); field.Tag.Get("json") != words[i+2] || field.Type.Kind() != reflect.String {
				t.Errorf("%s would put %s in %s", o.Command.Use, words[i+2], field.Name)
			}
		}
	}
}

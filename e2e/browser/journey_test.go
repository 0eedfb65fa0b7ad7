package browser

import (
	"fmt"
	"net/http"
	"regexp"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/chrome"
	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

func TestFromAFreshInitToAnInvitedPersonWhoIsRefusedAndLetIn(t *testing.T) {
	t.Parallel()
	f := rig.NewFoyer(t)
	base, wiki := f.URL("login", ""), f.URL("wiki", "/")
	password := regexp.MustCompile(`password: (\S+)`).FindStringSubmatch(f.Run("init", "--url", base))[1]
	f.WriteFile("wiki.svg", logo)
	f.WriteFile("foyer.yaml", f.ReadFile("foyer.yaml")+fmt.Sprintf(`        share_host: true
      wiki: {url: %q, upstream: %q, label: Team wiki, icon: wiki.svg, allow: {groups: ["local:writers"]}}
`, wiki, rig.NewApp(t).URL))
	f.Start()

	admin := chrome.NewWindow(t).Open(base).Submit("username", "admin", "password", password).Click("Your account").Click("Users")
	admin.Submit("username", "dana", "name", "Dana", "email", "not an address").Want(http.StatusBadRequest).Inspect("users-mistake")
	admin.Submit("email", "dana@example.com").Want(http.StatusOK, "A link for dana").Inspect("invite-link")
	link := regexp.MustCompile(`http://\S+`).FindString(admin.Text)

	dana := chrome.NewWindow(t).Open(link).Want(http.StatusOK, "At least 12 characters").Inspect("invite")
	const reveal = `document.querySelector("[data-show] input").click(); document.querySelector("[name=password]").type`
	if kind := chrome.Eval[string](dana, reveal); kind != "text" {
		t.Errorf("the shown password has the type %s", kind)
	}
	dana.Submit("password", "short").Want(http.StatusBadRequest, "at least 12").Submit("password", rig.Password).Click("Sign in")
	withPassword(dana, "dana").Want(http.StatusOK, "Your apps").WantNo("Team wiki")
	dana.Open(link).Want(http.StatusForbidden, "has been used")
	reference := regexp.MustCompile(`Reference: (\w+)`).FindStringSubmatch(dana.Open(wiki).Want(http.StatusForbidden, "Team wiki").Text)[1]
	dana.Open(base + "/admin").Want(http.StatusForbidden)

	admin.Click("Done").Click("Audit log").Inspect("audit").Submit("reference", reference)
	admin.Want(http.StatusOK, "Access refused", "local:writers", "local:dana").WantNo("/admin")
	admin.Click("Users").Inspect("users").Click("Dana").Inspect("user").Click("Explain their access")
	admin.Submit("url", wiki).Want(http.StatusOK, "Refused", "{groups: [local:writers]}", "no groups").Inspect("explain")
	admin.Submit("url", base+"/admin").Want(http.StatusOK, "Refused", "{groups: [local:admins]}")
	admin.Click("Users").Click("Dana").Submit("groups", "writers\nadmins").Want(http.StatusOK, "details are saved")

	dana.Open(base+"/admin").Want(http.StatusOK, "Providers").WantNo("Callback")
	dana.Click("Your apps").Inspect("your-apps").Click("Team wiki").WantSubject("local:dana")
	admin.Click("Apps and roles").Want(http.StatusOK, "Dana").Inspect("apps-and-roles")
	admin.Click("Accounts").Click("Administrator").Click("Take back").Inspect("confirm").Confirm()
	admin.Want(http.StatusConflict, "lock you out of the admin pages").Inspect("last-way-in")
	admin.Click("Users").Click("Dana").Click("Remove").Confirm().Want(http.StatusOK, "The user is removed").WantNo("Dana")
	dana.Open(wiki).Want(http.StatusOK, "to continue to Team wiki").Inspect("sign-in-for-app")
}

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

const modulePrefix = "github.com/foyer-auth/foyer/"

// hostLayers lists the host's packages from the bottom up. Each may import only
// from the layers before its own.
var hostLayers = [][]string{
	{"fault", "keys", "cookie", "permission", "identity", "metrics", "daemon", "cli/scaffold", "postgrestest"},
	{"config/document"},
	{"config"},
	{"access", "cli/plugincmd"},
	{"store"},
	{"limit", "storage"},
	{"live"},
	{"audit"},
	{"credential", "reply", "certs"},
	{"factor"},
	{"account"},
	{"handoff", "recheck", "users"},
	{"gateway", "signin"},
	{"ops"},
	{"web"},
	{"web/signinpages"},
	{"issuer", "web/forms", "web/api"},
	{"web/accountpages", "web/adminpages", "rotation"},
	{"node"},
	{"cli", "nodetest"},
}

func layerOf(pkg string) int {
	name, internal := strings.CutPrefix(pkg, "host/internal/")
	if !internal {
		return len(hostLayers)
	}
	return slices.IndexFunc(hostLayers, func(layer []string) bool { return slices.Contains(layer, name) })
}

func mayImport(pkg, imported string) bool {
	within := func(path, dir string) bool { return strings.HasPrefix(path+"/", dir+"/") }
	own, isOwn := strings.CutPrefix(imported, modulePrefix)
	switch {
	case within(pkg, "e2e") || within(pkg, "examples"):
		return true
	case !isOwn:
		isSQL := imported == "database/sql" || strings.Contains(imported, "jackc/pgx") || strings.Contains(imported, "modernc.org")
		return !isSQL || within(pkg, "host/internal/store")
	case within(own, "core"):
		return true
	case within(pkg, "registry"):
		return within(own, "registry")
	case within(pkg, "plugins"):
		plugin := strings.Join(strings.Split(pkg, "/")[:2], "/")
		return within(own, plugin) || plugin == "plugins/telegram" && own == "plugins/oidc"
	case within(pkg, "host"):
		return own == "registry" || layerOf(own) >= 0 && layerOf(own) < layerOf(pkg)
	}
	return false
}

func TestImportsRunOneWay(t *testing.T) {
	t.Parallel()
	list := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "work")
	list.Dir = rig.Root
	output, err := list.Output()
	rig.Must(t, err)
	if !strings.Contains(string(output), "host/internal/gateway ") {
		t.Fatalf("the host is missing from:\n%s", output)
	}
	for line := range strings.Lines(string(output)) {
		names := strings.Fields(line)
		for _, imported := range names[1:] {
			if pkg := strings.TrimPrefix(names[0], modulePrefix); !mayImport(pkg, imported) {
				t.Errorf("%s imports %s", pkg, imported)
			}
		}
	}
}

func readFiles(t *testing.T, patterns ...string) map[string]string {
	t.Helper()
	files := map[string]string{}
	for _, pattern := range patterns {
		paths, err := filepath.Glob(filepath.Join(rig.Root, pattern))
		if err != nil || len(paths) == 0 {
			t.Fatalf("nothing matches %s: %v", pattern, err)
		}
		for _, path := range paths {
			text, err := os.ReadFile(path)
			rig.Must(t, err)
			files[path] = string(text)
		}
	}
	return files
}

func TestNoModuleHasAReplace(t *testing.T) {
	for path, text := range readFiles(t, "*/go.mod", "plugins/*/go.mod") {
		if strings.Contains(text, "=>") {
			t.Errorf("%s has a replace, which go install refuses", path)
		}
	}
}

var manual = []string{"README.md", "docs/*.md", "docs/*/*.md"}

// hasAnchor reports whether a Markdown page has a heading to which GitHub gives the anchor.
func hasAnchor(page, anchor string) bool {
	punctuation := regexp.MustCompile(`[^\pL\pN _-]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)$`).FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		if strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-") == anchor {
			return true
		}
	}
	return false
}

func TestTheManualsLinksAndTestNamesExist(t *testing.T) {
	t.Parallel()
	declared, err := exec.Command("git", "-C", rig.Root, "grep", "--untracked", "-hoE", `^func (Test|Fuzz)\w+`).Output()
	if err != nil {
		rig.Missing(t, "git, with a clone,")
	}
	link, testName := regexp.MustCompile(`\]\(([\w./-]*)(?:#([^)]*))?\)`), regexp.MustCompile("`((?:Test|Fuzz)[A-Z]\\w+)`")
	pages := readFiles(t, manual...)
	for path, text := range pages {
		for _, match := range link.FindAllStringSubmatch(text, -1) {
			target, anchor := path, match[2]
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(path), match[1])
			}
			if _, err := os.Stat(target); err != nil || anchor != "" && !hasAnchor(pages[target], anchor) {
				t.Errorf("%s has the broken link %s", path, match[0])
			}
		}
		for _, match := range testName.FindAllStringSubmatch(text, -1) {
			if match[1] != "TestMain" && !strings.Contains(string(declared), "func "+match[1]+"\n") {
				t.Errorf("%s names %s", path, match[1])
			}
		}
	}
}

package e2e

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/foyer-auth/foyer/e2e/internal/rig"
)

var (
	yamlBlock = regexp.MustCompile("(?s)```yaml\n(.*?)```")
	reference = regexp.MustCompile(`\$\{(env|file):([\w./-]+)\}`)
	lineStart = regexp.MustCompile(`(?m)^`)
)

// check has foyer check a configuration, after supplying what it refers to.
func check(t *testing.T, name, text string) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		f := rig.NewFoyer(t)
		f.Environ = []string{"FOYER_PLUGINS__DIR=" + rig.Bin}
		for _, match := range reference.FindAllStringSubmatch(text, -1) {
			value := "123456:a-value-that-is-long-enough-for-any-secret"
			switch {
			case strings.HasSuffix(match[2], "_ID"):
				value = "123456"
			case strings.Contains(match[2], "users"):
				value = ""
			}
			if match[1] == "env" {
				f.Environ = append(f.Environ, match[2]+"="+value)
			} else {
				// An absolute path is moved into the test's folder.
				text = strings.ReplaceAll(text, match[0], "${file:"+filepath.Base(match[2])+"}")
				f.WriteFile(filepath.Base(match[2]), value)
			}
		}
		f.WriteFile("foyer.yaml", text)
		if result := f.Try("", "check"); result.Code != 0 {
			t.Errorf("%s%s\n%s", result.Stdout, result.Stderr, text)
		}
	})
}

func TestEveryShippedExamplePassesCheck(t *testing.T) {
	t.Parallel()
	for path, text := range readFiles(t, "configs/providers/*.yaml") {
		check(t, filepath.Base(path), text)
	}
}

// A block is a whole file, or the top-level keys of one, or part of an environment.
func TestEveryConfigurationInTheManualPassesCheck(t *testing.T) {
	t.Parallel()
	const environment = "environments:\n  prod:\n    url: https://login.example.com\n"
	for path, page := range readFiles(t, manual...) {
		for i, match := range yamlBlock.FindAllStringSubmatch(page, -1) {
			block := match[1]
			has := func(keys string) bool { return regexp.MustCompile(`(?m)^(` + keys + `):`).MatchString(block) }
			switch {
			case has("environments"):
			case has("users"):
				block = environment + "    providers:\n      local:\n        plugin: local\n        config:\n          users: |\n" +
					lineStart.ReplaceAllString(strings.ReplaceAll(block, "…", strings.Repeat("a", 53)), strings.Repeat(" ", 12))
			case has("providers|roles|apps|session|tokens|branding|trusted_origins"):
				block = environment + lineStart.ReplaceAllString(block, "    ")
			default:
				block += environment
			}
			check(t, fmt.Sprint(filepath.Base(path), "-", i+1), block)
		}
	}
}

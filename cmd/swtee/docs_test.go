package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/swtee/swtee/scripts/testenv"
)

// blocks returns a page's fenced blocks of one language.
func blocks(t *testing.T, page, language string) (found []string) {
	text := must(os.ReadFile(filepath.Join(testenv.Root(t), page)))(t)
	for _, match := range regexp.MustCompile("(?ms)^```"+language+"\n(.*?)^```$").FindAllSubmatch(text, -1) {
		found = append(found, string(match[1]))
	}
	if len(found) == 0 {
		t.Fatalf("%s has no %s block", page, language)
	}
	return found
}

// outsideModule makes a module that requires this checkout, as a user's would.
// It starts from our own requirements, so that it needs no network.
func outsideModule(t *testing.T, files map[string]string) (dir string) {
	root, dir := testenv.Root(t), t.TempDir()
	const ours = "github.com/swtee/swtee"
	files["go.sum"] = string(must(os.ReadFile(filepath.Join(root, "go.sum")))(t))
	files["go.mod"] = strings.Replace(string(must(os.ReadFile(filepath.Join(root, "go.mod")))(t)), ours, "example", 1) +
		fmt.Sprintf("require %s v0.0.0\nreplace %[1]s => %q\n", ours, root)
	for name, content := range files {
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	return dir
}

// runConsole types a page's console blocks into one shell in dir. Each command
// must print what the page shows, in which … stands for anything, or succeed if
// the page shows nothing.
func runConsole(t *testing.T, page, dir string) {
	const marker = "\n--exit "
	steps := strings.Split("\n"+strings.Join(blocks(t, page, "console"), ""), "\n$ ")[1:]
	script := "exec 2>&1\ntrap 'kill $(jobs -p) 2>/dev/null; wait' EXIT\n"
	for _, step := range steps {
		command, _, _ := strings.Cut(step, "\n")
		if strings.HasSuffix(command, "&") {
			command += " until swtee status >/dev/null 2>&1; do kill -0 $! || break; sleep 0.02; done; sleep 0.1"
		}
		script += fmt.Sprintf("%s\nprintf %q $?\n", command, marker+"%d\n")
	}
	shell := exec.Command("bash", "-c", script)
	shell.Dir = dir
	shell.Env = append(os.Environ(), "PATH="+filepath.Dir(binary)+":"+os.Getenv("PATH"), "SWTEE_STATE="+filepath.Join(dir, "state"))
	out, _ := shell.Output()
	rest := string(out)
	for _, step := range steps {
		command, shown, _ := strings.Cut(step, "\n")
		var printed, status string
		printed, rest, _ = strings.Cut(rest, marker)
		status, rest, _ = strings.Cut(rest, "\n")
		pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(shown)), "…", "(?s:.*)") + "$"
		if strings.TrimSpace(shown) == "" && status != "0" || strings.TrimSpace(shown) != "" && !regexp.MustCompile(pattern).MatchString(strings.TrimSpace(printed)) {
			t.Fatalf("%s: $ %s\nended with status %s and printed\n%s\nand the page shows\n%s", page, command, status, printed, shown)
		}
	}
}

func TestTheGuidesVaultWorksFromAnotherModule(t *testing.T) {
	t.Parallel()
	const page = "docs/writing-an-app.md"
	dir := outsideModule(t, map[string]string{"main.go": blocks(t, page, "go")[0], "swtee.toml": blocks(t, page, "toml")[0]})
	check(t, goBuild(dir, "vault"))
	serve(t, filepath.Join(dir, "state"), "--config", filepath.Join(dir, "swtee.toml"), "--lab", "--require-sandbox")
	runConsole(t, page, dir)
}

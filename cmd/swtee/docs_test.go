package main

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/testenv"
)

// blocks returns a page's fenced blocks of one language.
func blocks(t *testing.T, page, language string) []string {
	text := must(os.ReadFile(filepath.Join(testenv.Root(t), page)))(t)
	found := fencedBlocks(string(text), language)
	if len(found) == 0 {
		t.Fatalf("%s has no %s block", page, language)
	}
	return found
}

func fencedBlocks(text, language string) (found []string) {
	for _, match := range regexp.MustCompile("(?ms)^```"+language+"\n(.*?)^```$").FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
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
	for i, step := range steps {
		command, _, _ := strings.Cut(step, "\n")
		if strings.HasSuffix(command, "&") && !strings.HasPrefix(steps[min(i+1, len(steps)-1)], "swtee wait") {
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
	testenv.Slow(t)
	t.Parallel()
	const page = "docs/guides/write-an-app.md"
	dir := outsideModule(t, map[string]string{"main.go": blocks(t, page, "go")[0], "swtee.toml": blocks(t, page, "toml")[0]})
	check(t, goBuild(dir, "vault"))
	serve(t, filepath.Join(dir, "state"), "--config", filepath.Join(dir, "swtee.toml"), "--lab", "--require-sandbox")
	runConsole(t, page, dir)
}

// pagesWithTranscripts returns the manual's pages that have a console block.
func pagesWithTranscripts(t *testing.T) (found []string) {
	root := os.DirFS(testenv.Root(t))
	for _, pattern := range []string{"README.md", "docs/*.md", "docs/guides/*.md"} {
		for _, page := range must(fs.Glob(root, pattern))(t) {
			if strings.Contains(string(must(fs.ReadFile(root, page))(t)), "\n```console\n") {
				found = append(found, page)
			}
		}
	}
	if !slices.Contains(found, "README.md") {
		t.Fatalf("the README's transcript was not found, only those of %q", found)
	}
	return found
}

func TestTheManualsTranscriptsAreTrue(t *testing.T) {
	testenv.Need(t, "openssl")
	// These need an app or a TPM, so other tests set that up and run them.
	ownHarness := []string{"docs/guides/write-an-app.md", "docs/tpm.md", "docs/guides/bring-up-a-tpm.md"}
	for _, page := range pagesWithTranscripts(t) {
		if slices.Contains(ownHarness, page) {
			continue
		}
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			if page == "docs/guides/check-your-own-tee.md" {
				testenv.Need(t, "python3")
				check(t, os.WriteFile(filepath.Join(dir, "bridge.py"), []byte(blocks(t, page, "python")[0]), 0o600))
				check(t, os.WriteFile(filepath.Join(dir, "lab.sh"), []byte(blocks(t, page, "sh")[0]), 0o600))
			}
			runConsole(t, page, dir)
		})
	}
}

func TestTheREADMEsScriptsWork(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	root := testenv.Root(t)
	for line := range strings.Lines(blocks(t, "README.md", "sh")[0]) {
		script := strings.Fields(line)[0]
		if script == "scripts/test" { // it is what runs this test
			if !strings.Contains(string(must(os.ReadFile(filepath.Join(root, ".ci/run")))(t)), script) {
				t.Errorf("CI does not run %s", script)
			}
		} else if out, err := exec.Command(filepath.Join(root, script)).CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", script, err, out)
		}
	}
}

// The guide's example shares the module, which saves a link.
func TestTheREADMEsGoExamplePassesInAnotherModule(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	const head = `package example; import ("testing"; "time"; "github.com/swtee/swtee/host/swteetest")` + "\n"
	test := exec.Command("go", "test", "-v")
	test.Dir = outsideModule(t, map[string]string{
		"example_test.go": head + blocks(t, "README.md", "go")[0],
		"lockout_test.go": blocks(t, "docs/guides/test-a-client.md", "go")[0],
	})
	test.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := test.CombinedOutput(); err != nil || strings.Count(string(out), "--- PASS") != 2 {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestTheClientGuidesShellTestPasses(t *testing.T) {
	needTPM(t)
	t.Parallel()
	scripts := blocks(t, "docs/guides/test-a-client.md", "sh")
	i := slices.IndexFunc(scripts, func(script string) bool { return strings.HasPrefix(script, "#!/bin/sh\n") })
	if i < 0 {
		t.Fatal("the guide has no block that starts with #!/bin/sh")
	}
	test := exec.Command(binary, "run", "--clock", "manual", "--", "sh", "-c", scripts[i])
	test.Env = append(os.Environ(), "PATH="+filepath.Dir(binary)+":"+os.Getenv("PATH"))
	if out, err := test.CombinedOutput(); err != nil || !strings.Contains(string(out), "PASS\n") {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestTheManualsSettingsAreAccepted(t *testing.T) {
	path := filepath.Join(t.TempDir(), "swtee.toml")
	check(t, os.WriteFile(path, []byte(blocks(t, "docs/cli.md", "toml")[0]), 0o600))
	shown, defaults := must(settings.Load(path))(t), settings.DefaultBoot()
	defaults.HALVersion = 400 // which zero stands for
	if shown.Boot.AttestationIDs = nil; !reflect.DeepEqual(*shown.Boot, defaults) {
		t.Errorf("the page shows %+v as the defaults, which are %+v", *shown.Boot, defaults)
	}
}

func TestTheAttestationGuidesSettingsAreAccepted(t *testing.T) {
	path := filepath.Join(t.TempDir(), "swtee.toml")
	check(t, os.WriteFile(path, []byte(blocks(t, "docs/attestation.md", "toml")[0]), 0o600))
	if shown := must(settings.Load(path))(t); !shown.StrongBox || shown.Attestation.Chain != settings.ChainFactory {
		t.Errorf("got %+v", shown)
	}
}

func TestEveryCommandHasAnExampleAndAManPage(t *testing.T) {
	root, dir := new(cli).root(), t.TempDir()
	check(t, writeManual(root, dir))
	for commands := []*cobra.Command{root}; len(commands) > 0; commands = append(commands[1:], commands[0].Commands()...) {
		command := commands[0]
		page, _ := os.ReadFile(filepath.Join(dir, strings.ReplaceAll(command.CommandPath(), " ", "-")+".1"))
		if !command.Hidden && (!strings.Contains(command.Example, command.CommandPath()) || !strings.Contains(string(page), ".SH EXAMPLES")) {
			t.Errorf("%s has the example %q and the page:\n%s", command.CommandPath(), command.Example, page)
		}
	}
}

// scripts/test-jvm runs the example.
func TestTheAppGuideShowsWhatItsExampleHas(t *testing.T) {
	for language, file := range map[string]string{"groovy": "build.gradle", "java": "src/test/java/com/example/vault/VaultTest.java"} {
		example := must(os.ReadFile(filepath.Join(testenv.Root(t), "host/jvm/example", file)))(t)
		shown := strings.TrimSuffix(blocks(t, "docs/guides/test-an-app.md", language)[0], "}\n")
		if !strings.Contains(string(example), shown) {
			t.Errorf("%s lacks\n%s", file, shown)
		}
	}
}

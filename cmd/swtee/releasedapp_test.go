package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

// The app is the guide's as each release had it, built from that release's source.
func TestAnAppBuiltAgainstAReleaseStillRuns(t *testing.T) {
	testenv.Exhaustive(t)
	t.Parallel()
	const page = "docs/guides/write-an-app.md"
	for commit, pageThen := range map[string]string{"b95c534": "writing-an-app.md", "9d865b5": "guides/write-an-app.md"} {
		t.Run(commit, func(t *testing.T) {
			t.Parallel()
			source, dir := exportCommit(t, commit), t.TempDir()
			guide := string(must(os.ReadFile(filepath.Join(source, "docs", pageThen)))(t))
			check(t, os.Mkdir(filepath.Join(source, "vault"), 0o700))
			check(t, os.WriteFile(filepath.Join(source, "vault", "main.go"), []byte(fencedBlocks(guide, "go")[0]), 0o600))
			check(t, goBuild(filepath.Join(source, "vault"), filepath.Join(dir, "vault"), "GOFLAGS=-trimpath"))
			check(t, os.WriteFile(filepath.Join(dir, "swtee.toml"), []byte(fencedBlocks(guide, "toml")[0]), 0o600))

			state := filepath.Join(dir, "state")
			serve(t, state, "--config", filepath.Join(dir, "swtee.toml"), "--lab", "--require-sandbox")
			runConsole(t, page, dir)
			for _, step := range []string{"lab fault slow vault 1ms", "lab fault clear", "lab fault crash vault", "lab reboot"} {
				expectWithPIN(t, state, step, exitDone, "")
				expectWithPIN(t, state, "call vault [1,[h'',[]]]", exitDone, "auth token")
			}
		})
	}
}

// exportCommit returns a directory with the source of one of this repository's commits.
func exportCommit(t *testing.T, commit string) (dir string) {
	git, root := testenv.Need(t, "git"), testenv.Root(t)
	if exec.Command(git, "-C", root, "cat-file", "-e", commit).Run() != nil {
		t.Skipf("this copy of the source lacks the history of %s", commit)
	}
	dir = t.TempDir()
	archive := filepath.Join(t.TempDir(), "source.tar")
	check(t, exec.Command(git, "-C", root, "archive", "--output", archive, commit).Run())
	check(t, exec.Command("tar", "-xf", archive, "-C", dir).Run())
	return dir
}

package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/cmd/swtee/internal/secureenv"
	"github.com/swtee/swtee/internal/testenv"
)

// testdata/guest says what is run there.
func TestAGuestInQEMUIsThrottledAcrossItsReboot(t *testing.T) {
	qemu := needQEMU(t)
	t.Parallel()
	needTPM(t)
	dir := t.TempDir()
	kernel := packGuest(t, dir)
	check(t, os.WriteFile(filepath.Join(dir, "disk"), make([]byte, 1<<20), 0o600))

	// The clock stands still, so that a slow machine cannot outlast the wait.
	tee := exec.Command(binary, "secure-env", "--json", "--lab", "--clock=manual", "--fifos", filepath.Join(dir, "a guest's, FIFOs"))
	tee.Env, tee.Stderr = append(os.Environ(), "SWTEE_STATE="), t.Output()
	stdout := must(tee.StdoutPipe())(t)
	check(t, tee.Start())
	defer func() { _, _ = tee.Process.Kill(), tee.Wait() }()
	var ready secureenv.Ready
	check(t, json.NewDecoder(stdout).Decode(&ready))

	guest := exec.Command(qemu, append(withinEightConsoles(ready.QEMU),
		"-m", "256", "-nodefaults", "-nic", "none", "-display", "none", "-serial", "stdio",
		"-drive", "file=disk,format=raw,if=virtio", "-kernel", kernel, "-initrd", "initrd", "-append", kernelFlags)...)
	guest.Dir = dir
	console, err := runGuest(t, guest)
	want := regexp.MustCompile(`(?s)guest booted.*must wait 1m0s after 5 wrong PINs.*guest booted.*must still wait 1m0s.*guest passed`)
	if err != nil || !want.Match(console) {
		t.Errorf("the guest did not pass (%v)", err)
	}
}

// withinEightConsoles drops the fillers from hvc5 on, since Debian's kernel has no
// device for a console beyond hvc7.
func withinEightConsoles(args []string) (kept []string) {
	filler := regexp.MustCompile(`=hvc([5-9]|12)$`)
	for option := range slices.Chunk(args, 2) {
		if !filler.MatchString(option[1]) {
			kept = append(kept, option...)
		}
	}
	return kept
}

// packGuest makes dir/initrd of the guest program and the kernel's virtio drivers,
// and returns the kernel's path.
func packGuest(t *testing.T, dir string) string {
	cpio, cache := testenv.Need(t, "cpio"), filepath.Join(must(os.UserCacheDir())(t), "swtee")
	modules, err := os.ReadDir(filepath.Join(cache, "modules"))
	if err != nil {
		testenv.Missing(t, "%v; `scripts/test --all` fetches it", err)
	}
	check(t, goBuild("testdata/guest", filepath.Join(dir, "init"), "CGO_ENABLED=0"))
	check(t, os.Chmod(filepath.Join(dir, "init"), 0o755)) // whatever the umask
	names := []string{"init"}
	for _, module := range modules {
		check(t, os.Symlink(filepath.Join(cache, "modules", module.Name()), filepath.Join(dir, module.Name())))
		names = append(names, module.Name())
	}
	pack := exec.Command(cpio, "--create", "--dereference", "--format=newc", "--file=initrd")
	pack.Dir, pack.Stdin = dir, strings.NewReader(strings.Join(names, "\n")+"\n")
	check(t, pack.Run())
	return filepath.Join(cache, "vmlinuz")
}

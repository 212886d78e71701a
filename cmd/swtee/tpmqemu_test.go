package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/internal/tpmtest"
)

// apps/testdata/guest says what is run there.
func TestTheCheckPassesOnLinuxsDriversInQEMU(t *testing.T) {
	qemu := needQEMU(t)
	t.Parallel()
	cpio, swtpm := testenv.Need(t, "cpio"), testenv.Need(t, "swtpm")
	kernel := filepath.Join(must(os.UserCacheDir())(t), "swtee", "vmlinuz")
	if _, err := os.Stat(kernel); err != nil {
		testenv.Missing(t, "%v; `scripts/test --all` fetches it", err)
	}
	dir := tpmtest.ShortDir(t)
	check(t, goBuild(".", filepath.Join(dir, "swtee"), "CGO_ENABLED=0"))
	check(t, goBuild(filepath.Join(testenv.Root(t), "apps/testdata/guest"), filepath.Join(dir, "init"), "CGO_ENABLED=0"))
	for _, name := range []string{"init", "swtee"} { // whatever the umask
		check(t, os.Chmod(filepath.Join(dir, name), 0o755))
	}
	pack := exec.Command(cpio, "--create", "--format=newc", "--file=initrd")
	pack.Dir, pack.Stdin = dir, strings.NewReader("init\nswtee\n")
	check(t, pack.Run())
	tpmtest.Background(t, dir, "ctrl", swtpm, "socket", "--tpm2", "--tpmstate", "dir=.", "--ctrl", "type=unixio,path=ctrl")

	guest := exec.Command(qemu, "-machine", "q35", "-m", "512",
		"-nodefaults", "-nic", "none", "-display", "none", "-serial", "stdio", "-no-reboot",
		"-kernel", kernel, "-initrd", "initrd", "-append", kernelFlags+" panic=-1",
		"-chardev", "socket,id=c,path=ctrl", "-tpmdev", "emulator,id=t,chardev=c", "-device", "tpm-tis,tpmdev=t")
	guest.Dir = dir
	console, err := runGuest(t, guest)
	if err != nil || !bytes.Contains(console, []byte("guest passed")) {
		t.Errorf("the guest did not pass (%v)", err)
	}
}

package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/internal/tpmtest"
)

// A virtualBoard is a machine with a TPM, whose process 1 is apps/testdata/guest.
type virtualBoard struct {
	t                 *testing.T
	qemu, kernel, dir string
}

func newVirtualBoard(t *testing.T) virtualBoard {
	b := virtualBoard{t: t, qemu: needQEMU(t), kernel: filepath.Join(must(os.UserCacheDir())(t), "swtee", "vmlinuz")}
	t.Parallel()
	if _, err := os.Stat(b.kernel); err != nil {
		testenv.Missing(t, "%v; `scripts/test --all` fetches it", err)
	}
	b.dir = tpmtest.ShortDir(t)
	check(t, goBuild(".", filepath.Join(b.dir, "swtee"), "CGO_ENABLED=0"))
	check(t, goBuild(filepath.Join(testenv.Root(t), "apps/testdata/guest"), filepath.Join(b.dir, "init"), "CGO_ENABLED=0"))
	for _, name := range []string{"init", "swtee"} { // whatever the umask
		check(t, os.Chmod(filepath.Join(b.dir, name), 0o755))
	}
	check(t, os.WriteFile(filepath.Join(b.dir, "saved"), nil, 0o600))
	return b
}

// boot runs one of the guest's scenes. What the guest writes to its second serial port
// is the file /saved of its next boot.
func (b virtualBoard) boot(scene string, flags ...string) {
	t := b.t
	pack := exec.Command(testenv.Need(t, "cpio"), "--create", "--format=newc", "--file=initrd")
	pack.Dir, pack.Stdin = b.dir, strings.NewReader("init\nswtee\nsaved\n")
	check(t, pack.Run())
	control := scene + ".ctrl"
	tpmtest.Background(t, b.dir, control, testenv.Need(t, "swtpm"), "socket", "--tpm2", "--tpmstate", "dir=.", "--ctrl", "type=unixio,path="+control)

	guest := exec.Command(b.qemu, slices.Concat([]string{
		"-m", "512", "-nodefaults", "-nic", "none", "-display", "none", "-serial", "stdio", "-serial", "file:saved", "-no-reboot",
		"-kernel", b.kernel, "-initrd", "initrd", "-append", kernelFlags + " panic=-1 SCENE=" + scene,
		"-chardev", "socket,id=c,path=" + control, "-tpmdev", "emulator,id=t,chardev=c", "-device", "tpm-tis,tpmdev=t",
	}, flags)...)
	guest.Dir = b.dir
	console, err := runGuest(t, guest)
	if err != nil || !bytes.Contains(console, []byte("guest passed")) {
		t.Fatalf("the guest did not pass %s (%v)", scene, err)
	}
}

func TestTheCheckPassesOnLinuxsDriversInQEMU(t *testing.T) {
	newVirtualBoard(t).boot("drivers", "-machine", "q35")
}

func TestADeviceLivesThroughSecureBootBeingSwitchedOn(t *testing.T) {
	b := newVirtualBoard(t)
	const firmware = "/usr/share/OVMF/"
	if _, err := os.Stat(firmware); err != nil {
		testenv.Missing(t, "%v; install Debian's ovmf", err)
	}
	withVariables := func(file string) []string {
		return []string{
			"-machine", "q35,smm=on", "-global", "driver=cfi.pflash01,property=secure,value=on",
			"-drive", "if=pflash,format=raw,readonly=on,file=" + firmware + "OVMF_CODE_4M.secboot.fd",
			"-drive", "if=pflash,format=raw,snapshot=on,file=" + firmware + file,
		}
	}
	off, on := withVariables("OVMF_VARS_4M.fd"), withVariables("OVMF_VARS_4M.ms.fd")
	b.boot("prepare", off...)
	b.boot("updated", on...)
	b.boot("downgraded", off...)
}

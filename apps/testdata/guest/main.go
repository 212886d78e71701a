// Guest is process 1 of the QEMU tests. It runs /swtee on the kernel's TPM devices,
// in the scene that the kernel's command line names, prints a verdict and powers off.
package main

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport/linuxtpm"
)

func main() {
	if os.Getpid() != 1 {
		fmt.Fprintln(os.Stderr, "this program is only for the test's virtual machine")
		os.Exit(2)
	}
	if err := run(); err != nil {
		fmt.Println("guest failed:", err)
	} else {
		fmt.Println("guest passed")
	}
	_ = syscall.Reboot(syscall.LINUX_REBOOT_CMD_POWER_OFF)
}

func run() error {
	for dir, kind := range map[string]string{"/dev": "devtmpfs", "/proc": "proc", "/sys": "sysfs", "/tmp": "tmpfs"} {
		if err := errors.Join(os.MkdirAll(dir, 0o755), syscall.Mount(kind, dir, kind, 0, "")); err != nil {
			return err
		}
	}
	if err := syscall.Mount("securityfs", "/sys/kernel/security", "securityfs", 0, ""); err != nil {
		return err
	}
	scenes := map[string]func() error{"drivers": drivers, "prepare": prepare, "updated": updated, "downgraded": downgraded}
	return scenes[os.Getenv("SCENE")]()
}

func drivers() error {
	return errors.Join(
		expect(swtee("tpm check --nv"), 0, "device:/dev/tpmrm0"),
		expect(swtee("tpm check --baseline /tmp/baseline"), 0, "recorded"),
		expect(swtee("tpm check --baseline /tmp/baseline --pcrs 7 --tpm device:/dev/tpm0"), 0, "the key is the same"),
		boot("--tpm device --pcrs 7 --anchor tpm"),
		update(),
		expect(swtee("reset --yes --state /tmp/state --tpm device:/dev/tpm0"), 0, "erased"),
		expect(swtee("tpm info --json --tpm device:/dev/tpm0"), 0, `"nv_indices": []`),
		whileHeld(),
		asNobody(),
	)
}

func swtee(args string) *exec.Cmd { return exec.Command("/swtee", strings.Fields(args)...) }

func expect(command *exec.Cmd, status int, text string) error {
	out, err := command.CombinedOutput()
	fmt.Printf("$ %s\n%s", command, out)
	if command.ProcessState.ExitCode() != status || !bytes.Contains(out, []byte(text)) {
		return fmt.Errorf("%s: want status %d and %q (%v)", command, status, text, err)
	}
	return nil
}

// update takes the device through a planned change of PCR 7, and an unplanned one.
func update() error {
	present, err := os.ReadFile("/sys/class/tpm/tpm0/pcr-sha256/7")
	if err != nil {
		return err
	}
	value, err := hex.DecodeString(strings.TrimSpace(string(present)))
	if err != nil {
		return err
	}
	firmware := sha256.Sum256([]byte("firmware 2"))
	next := sha256.Sum256(append(value, firmware[:]...))
	return errors.Join(
		expect(swtee("tpm recovery-key --state /tmp/state --out /tmp/key"), 0, "recovery key"),
		expect(swtee(fmt.Sprintf("tpm rebind --state /tmp/state --expect 7=%x", next)), 0, "expecting an update"),
		measure(firmware),
		boot(""),
		measure(firmware),
		expect(swtee("serve --state /tmp/state"), 1, "PCR 7 has changed"),
		expect(swtee("tpm rebind --state /tmp/state --recovery-key-file /tmp/key"), 0, "bound to PCRs 7"),
		boot(""),
	)
}

func measure(digest [sha256.Size]byte) error {
	chip, err := linuxtpm.Open("/dev/tpmrm0")
	if err != nil {
		return err
	}
	defer chip.Close()
	_, err = tpm2.PCRExtend{
		PCRHandle: tpm2.AuthHandle{Handle: 7, Auth: tpm2.PasswordAuth(nil)},
		Digests:   tpm2.TPMLDigestValues{Digests: []tpm2.TPMTHA{{HashAlg: tpm2.TPMAlgSHA256, Digest: digest[:]}}},
	}.Execute(chip)
	return err
}

func boot(flags string) error {
	command := swtee("serve --state /tmp/state " + flags)
	command.Stderr = os.Stderr
	stdout, err := command.StdoutPipe()
	if err != nil {
		return err
	}
	if err := command.Start(); err != nil {
		return err
	}
	_, err = bufio.NewReader(stdout).ReadString('\n')
	return errors.Join(err, command.Process.Signal(syscall.SIGTERM), command.Wait())
}

func whileHeld() error {
	held, err := os.Open("/dev/tpm0")
	if err != nil {
		return err
	}
	defer held.Close()
	return expect(swtee("tpm check --tpm device:/dev/tpm0"), 1, "another program holds")
}

func asNobody() error {
	command := swtee("tpm check")
	command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	return expect(command, 1, "group tss")
}

// Guest is process 1 of the QEMU test. It runs /swtee on the kernel's TPM
// devices, prints a verdict and powers off.
package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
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
	for dir, kind := range map[string]string{"/dev": "devtmpfs", "/proc": "proc", "/tmp": "tmpfs"} {
		if err := errors.Join(os.MkdirAll(dir, 0o755), syscall.Mount(kind, dir, kind, 0, "")); err != nil {
			return err
		}
	}
	return errors.Join(
		expect(swtee("tpm check --nv --baseline /tmp/baseline"), 0, "device:/dev/tpmrm0"),
		expect(swtee("tpm check --nv --baseline /tmp/baseline --pcrs 0,2,7 --tpm device:/dev/tpm0"), 0, "the key is the same"),
		bootAnchored(),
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

func bootAnchored() error {
	command := swtee("serve --state /tmp/state --tpm device --pcrs 0,2,7 --anchor tpm")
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

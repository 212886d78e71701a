// Package embeddedtpm runs the TPM 2.0 reference simulator, as go-tpm-tools
// packages it, in a child of the swtee command.
//
// The simulator is C with global state. In a process of its own, its seeds and
// its faults stay out of the supervisor, and several devices can run at once.
// Pass [Command] as [tpm.OpenOptions.Embedded] if [Available], and call [Main]
// first thing in main. [GuardCommand] is the child that an outside TPM gets.
package embeddedtpm

import (
	"fmt"
	"os"
	"os/exec"

	"github.com/swtee/swtee/tee/tpm"
)

const (
	processName = "swtee-tpm"
	modeCreate  = "create"
	modeResume  = "resume"
	guardName   = "swtee-tpm-guard"
)

// Command returns a command that runs this program again as the TPM whose
// state is in dir.
func Command(dir string, create bool) *exec.Cmd {
	mode := modeResume
	if create {
		mode = modeCreate
	}
	return &exec.Cmd{
		Path: "/proc/self/exe",
		Args: []string{processName, mode, dir},
		// A static binary cannot load the modules that the host's OpenSSL
		// settings may name.
		Env: []string{"OPENSSL_CONF=" + os.DevNull},
	}
}

// GuardCommand is for [tpm.OpenOptions.Guard].
func GuardCommand() *exec.Cmd {
	return &exec.Cmd{Path: "/proc/self/exe", Args: []string{guardName}, Env: []string{}}
}

// Main returns at once unless [Command] or [GuardCommand] started this process.
// Then it does that job and exits.
func Main() {
	switch args := os.Args; {
	case len(args) == 1 && args[0] == guardName:
		become(guardName, tpm.Guard)
	case len(args) == 3 && args[0] == processName && (args[1] == modeCreate || args[1] == modeResume):
		become(processName, func() error { return tpm.Serve(args[2], args[1] == modeCreate, powerOn) })
	}
}

func become(name string, job func() error) {
	_ = os.WriteFile("/proc/self/comm", []byte(name), 0) // only so that ps does not say "exe"
	if err := job(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

package main

import (
	"bufio"
	"fmt"
	"os/exec"
	"runtime"
	"testing"
	"time"

	"github.com/swtee/swtee/internal/testenv"
)

// A guest on a busy host misses the ticks that Linux's timer check counts, and would panic.
const kernelFlags = "console=ttyS0 quiet no_timer_check"

// longestSilence ends a guest that is stuck. One that prints may take as long as it needs.
const longestSilence = 10 * time.Minute

func needQEMU(t *testing.T) string {
	testenv.Exhaustive(t)
	if runtime.GOARCH != "amd64" {
		t.Skip("it boots an amd64 virtual machine")
	}
	return testenv.Need(t, "qemu-system-x86_64")
}

// runGuest runs QEMU to its end, and returns what the console showed. The guest's clock counts
// its own instructions, so that no timeout inside it runs out while the host is busy with others.
func runGuest(t *testing.T, guest *exec.Cmd) (console []byte, _ error) {
	guest.Args = append(guest.Args, "-accel", "tcg", "-cpu", "max", "-icount", "shift=2")
	output := must(guest.StdoutPipe())(t)
	guest.Stderr = guest.Stdout
	check(t, guest.Start())
	stuck := time.AfterFunc(longestSilence, func() { _ = guest.Process.Kill() })
	defer stuck.Stop()
	for lines := bufio.NewScanner(output); lines.Scan(); {
		stuck.Reset(longestSilence)
		t.Log(lines.Text())
		console = fmt.Appendln(console, lines.Text())
	}
	return console, guest.Wait()
}

// Swtee is a trusted execution environment for Android, in userspace: Gatekeeper,
// Weaver and KeyMint, rooted in a TPM and throttled in RPMB. Run `swtee help`.
package main

import (
	"context"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/swtee/swtee/cmd/swtee/internal/embeddedtpm"
	"github.com/swtee/swtee/host/device"
)

func main() {
	// The device's other processes are this program too.
	embeddedtpm.Main()
	device.RunApp()

	args := os.Args[1:]
	if filepath.Base(os.Args[0]) == "secure_env" { // as Cuttlefish's launcher runs it
		args = append([]string{"secure-env"}, args...)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	status := execute(ctx, args)
	stop()
	os.Exit(status)
}

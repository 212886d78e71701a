// Swtee is a trusted execution environment for Android, in userspace: Gatekeeper,
// Weaver and KeyMint, rooted in a TPM and throttled in RPMB. Run `swtee help`.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/swtee/swtee/cmd/swtee/internal/embeddedtpm"
	"github.com/swtee/swtee/host/device"
)

func main() {
	// The device's other processes are this program too.
	embeddedtpm.Main()
	device.RunApp()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	status := execute(ctx, os.Args[1:])
	stop()
	os.Exit(status)
}

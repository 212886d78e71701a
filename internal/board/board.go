// Package board is the hardware that the platform offers the secure world: the
// TPM, an outside RPMB device, and the power switch.
//
// A sandboxed app can open nothing, so each driver relays for one app, at a port
// that admits no other. The drivers run in `swtee serve`, and see no key. Their
// messages are in package wire.
package board

import (
	"context"
	"os/exec"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
	"github.com/swtee/swtee/tee/tpm"
)

// A Config says what is on a board.
type Config struct {
	Identity *statedir.Record // names the TPM, and keeps what is made in it
	TPMDir   string           // holds a simulated TPM's state

	// EmbeddedTPM and TPMGuard are passed on in tpm.OpenOptions.
	EmbeddedTPM func(dir string, create bool) *exec.Cmd
	TPMGuard    func() *exec.Cmd
	// Recovering allows a new simulated TPM for a device that has had another.
	Recovering bool

	RPMBSocket string // empty with an image
}

// A Board is the drivers of one device. It lasts through reboots.
type Board struct {
	tpm  *tpmRelay
	rpmb *rpmbRelay
}

// New returns a board that has touched no hardware yet.
func New(config Config) *Board {
	chip := &sharedTPM{config: config}
	return &Board{
		tpm:  &tpmRelay{chip: chip, identity: config.Identity},
		rpmb: newRPMBRelay(config.RPMBSocket),
	}
}

// Ports returns the drivers' ports, for the manifest of the platform.
func Ports(hwkey, storage ipc.UUID) []ipc.Port {
	return []ipc.Port{
		{Name: wire.TPMPort, Secure: true, Allow: []ipc.UUID{hwkey}, MaxMessage: 32 << 10},
		{Name: wire.LabPort, Secure: true, Allow: []ipc.UUID{storage}},
		{Name: wire.RPMBPort, Secure: true, Allow: []ipc.UUID{storage}, MaxMessage: rpmb.MaxFrames * rpmb.FrameSize},
	}
}

// Serve opens the drivers' ports. The power switch calls reboot, after struck, which
// hears of each of a lab's faults.
func (b *Board) Serve(platform *ipc.Endpoint, struck func(id int), reboot func() error) error {
	lab := &ipc.Mux{Untraced: true}
	ipc.Handle(lab, func(_ context.Context, r wire.StruckRequest) (done struct{}, _ error) {
		struck(r.ID)
		if r.Fault == wire.CutPower {
			return done, reboot()
		}
		return done, nil
	})
	for port, mux := range map[string]*ipc.Mux{
		wire.TPMPort: b.tpm.mux(), wire.RPMBPort: b.rpmb.mux(), wire.LabPort: lab,
	} {
		if err := platform.Serve(port, mux); err != nil {
			return err
		}
	}
	return nil
}

// WarmTPM starts a simulated TPM ahead of hwkey's request for it, since its
// process takes as long to load as hwkey's. Calling cancel stops a TPM that hwkey
// never asked for; end ctx first, or that waits for the TPM to start.
func (b *Board) WarmTPM(ctx context.Context) (cancel func()) { return b.tpm.warmUp(ctx) }

// Close lets go of the hardware. The ports must be closed already.
func (b *Board) Close() error {
	b.tpm.release()
	b.rpmb.close()
	return nil
}

// ReadPCRs reads registers of the TPM, which hwkey must not be holding.
func (b *Board) ReadPCRs(ctx context.Context, pcrs tpm.PCRs) (map[int]string, error) {
	conn, err := b.tpm.chip.lease(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return tpm.ReadPCRs(conn, pcrs)
}

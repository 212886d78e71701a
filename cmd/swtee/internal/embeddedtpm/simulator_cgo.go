//go:build cgo

package embeddedtpm

/*
#include <stdbool.h>

// go-tpm-tools has no API for keeping a TPM, so these are private symbols of
// the version that go.mod pins. Check them, and the size, when it changes.
extern unsigned char s_NV[16384];
extern void _plat__Reset(bool forceManufacture);
*/
import "C"

import (
	"fmt"
	"io"
	"unsafe"

	"github.com/google/go-tpm-tools/simulator"
	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/tee/tpm"
)

// Available reports whether this build has the simulator, which needs cgo.
const Available = true

// chip is the process's one simulator.
type chip struct{ sim *simulator.Simulator }

func powerOn(nv []byte) (tpm.Simulator, error) {
	sim, err := simulator.Get() // always manufactures a new TPM
	if err != nil {
		return nil, fmt.Errorf("starting the simulator: %w", err)
	}
	c := chip{sim}
	if nv == nil {
		return c, nil
	}
	if len(nv) != len(c.NV()) {
		return nil, fmt.Errorf("the saved memory is %d bytes, and the simulator has %d", len(nv), len(c.NV()))
	}
	copy(c.NV(), nv)
	C._plat__Reset(false)
	if _, err := (tpm2.Startup{StartupType: tpm2.TPMSUClear}).Execute(c); err != nil {
		return nil, fmt.Errorf("starting the simulator from its saved memory: %w", err)
	}
	return c, nil
}

func (c chip) Send(command []byte) ([]byte, error) {
	if _, err := c.sim.Write(command); err != nil {
		return nil, err
	}
	return io.ReadAll(c.sim)
}

func (chip) NV() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&C.s_NV)), len(C.s_NV))
}

//go:build !cgo

package embeddedtpm

import (
	"errors"

	"github.com/swtee/swtee/tee/tpm"
)

// Available reports whether this build has the simulator, which needs cgo.
const Available = false

func powerOn([]byte) (tpm.Simulator, error) {
	return nil, errors.New("this build has no embedded TPM: it was made without cgo")
}

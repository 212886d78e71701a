package guest

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// The Keymaster commands that U-Boot sends, whichever HAL the guest has.
const (
	configure                 = 18 // the system's version and patch level
	configureVendorPatchlevel = 32
	configureBootPatchlevel   = 33
)

// keymaster answers the bootloader, which hangs or gives up unless it reads a
// zero. As in Cuttlefish, the values go no further: the HAL tells KeyMint the same.
// Android 14.0 has its KeyMint HAL on this port too.
type keymaster struct{ legacyFraming }

func (keymaster) answer(_ context.Context, r request) ([]byte, error) {
	var size int
	switch r.command {
	case configure:
		size = 8
	case configureVendorPatchlevel, configureBootPatchlevel:
		size = 4
	default:
		return nil, wire.ErrUnimplemented.With("command %d is for the C++ KeyMint HAL of Android 13, which is not served", r.command)
	}
	if len(r.payload) != size {
		return nil, wire.ErrInvalidInputLength.With("command %d has %d bytes, not %d", r.command, size, len(r.payload))
	}
	return make([]byte, 4), nil
}

func (keymaster) refuse(_ request, err error) []byte {
	code, ok := errors.AsType[wire.Error](err)
	if !ok {
		code = wire.ErrInvalidInputLength // it was too large to be looked at
	}
	return binary.LittleEndian.AppendUint32(nil, uint32(code))
}

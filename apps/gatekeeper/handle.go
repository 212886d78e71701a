package gatekeeper

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// From AOSP's password_handle_t.
const (
	handleSize             = 58
	handleVersion          = 2
	countedInSecureStorage = 1 // a flag
	hardwareBacked         = 1 // the last byte, which is not signed
)

type handle struct {
	sid         authtoken.SID
	flags, salt uint64
	signature   [sha256.Size]byte
}

func parseHandle(b wire.Handle) (handle, error) {
	const remedy = "no guess was counted; give the handle that the enrollment returned"
	switch {
	case len(b) != handleSize:
		return handle{}, ipc.WithHint(fmt.Errorf("a password handle has %d bytes, not %d", handleSize, len(b)), remedy)
	case b[0] != handleVersion:
		return handle{}, ipc.WithHint(fmt.Errorf("a password handle has version %d, not %d", handleVersion, b[0]), remedy)
	}
	le := binary.LittleEndian
	return handle{authtoken.SID(le.Uint64(b[1:])), le.Uint64(b[9:]), le.Uint64(b[17:]), [sha256.Size]byte(b[25:])}, nil
}

func (h handle) metadata() []byte {
	le := binary.LittleEndian
	return le.AppendUint64(le.AppendUint64([]byte{handleVersion}, uint64(h.sid)), h.flags)
}

func (h handle) bytes() wire.Handle {
	b := binary.LittleEndian.AppendUint64(h.metadata(), h.salt)
	return append(append(b, h.signature[:]...), hardwareBacked)
}

// sign puts the salt first, as Trusty does.
func (h handle) sign(key [32]byte, password []byte) [sha256.Size]byte {
	mac := hmac.New(sha256.New, key[:])
	mac.Write(binary.LittleEndian.AppendUint64(nil, h.salt))
	mac.Write(h.metadata())
	mac.Write(password)
	return [sha256.Size]byte(mac.Sum(nil))
}

func (h handle) matches(key [32]byte, password []byte) bool {
	want := h.sign(key, password)
	return hmac.Equal(h.signature[:], want[:])
}

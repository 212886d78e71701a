package synthetic

import (
	"bytes"
	"encoding/binary"

	"golang.org/x/crypto/scrypt"

	"github.com/swtee/swtee/ipc"
)

// PasswordData is Android's pwd file: how to stretch one credential.
type PasswordData struct {
	Type             int32
	LogN, LogR, LogP byte
	Salt             []byte
	Handle           []byte // if Gatekeeper is the primary limiter
}

// NewPasswordData has the scrypt cost of Android 16 QPR2.
func NewPasswordData(credentialType int32, salt []byte) PasswordData {
	return PasswordData{Type: credentialType, LogN: 9, LogR: 3, LogP: 1, Salt: salt}
}

// Stretch runs scrypt.
func (d PasswordData) Stretch(credential []byte) (Stretched, error) {
	return scrypt.Key(credential, d.Salt, 1<<d.LogN, 1<<d.LogR, 1<<d.LogP, KeySize)
}

const noPINLength = "\xff\xff\xff\xff"

func (d PasswordData) bytes() []byte {
	b := append(binary.BigEndian.AppendUint32(nil, uint32(d.Type)), d.LogN, d.LogR, d.LogP)
	for _, field := range [][]byte{d.Salt, d.Handle} {
		b = append(binary.BigEndian.AppendUint32(b, uint32(len(field))), field...)
	}
	return append(b, noPINLength...)
}

// parsePasswordData refuses a cost beyond 64 MiB.
func parsePasswordData(b []byte) (d PasswordData, ok bool) {
	if len(b) < 7 {
		return d, false
	}
	d, b = PasswordData{Type: int32(binary.BigEndian.Uint32(b)), LogN: b[4], LogR: b[5], LogP: b[6]}, b[7:]
	for _, field := range []*[]byte{&d.Salt, &d.Handle} {
		if len(b) < 4 || uint64(binary.BigEndian.Uint32(b)) > uint64(len(b)-4) {
			return d, false
		}
		end := 4 + int(binary.BigEndian.Uint32(b))
		*field, b = b[4:end], b[end:]
	}
	return d, string(b) == noPINLength && d.LogN <= 15 && d.LogR <= 4 && d.LogP <= 4
}

// MarshalItem implements [ipc.Marshaler].
func (d PasswordData) MarshalItem() (any, error) { return d.bytes(), nil }

// UnmarshalItem implements [ipc.Unmarshaler].
func (d *PasswordData) UnmarshalItem(item ipc.Item) error {
	var b []byte
	err := item.Decode(&b)
	parsed, ok := parsePasswordData(b)
	if *d = parsed; err == nil && !ok {
		return ipc.ErrMalformed.With("the password data cannot be read")
	}
	return err
}

// A Counter is Android's failure_counter file. Android reads a damaged one as
// zero; here it is an error.
type Counter uint32

func (c Counter) bytes() []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(c)), uint32(c)*0x1E35A7BD)
}

// MarshalItem implements [ipc.Marshaler].
func (c Counter) MarshalItem() (any, error) { return c.bytes(), nil }

// UnmarshalItem implements [ipc.Unmarshaler].
func (c *Counter) UnmarshalItem(item ipc.Item) error {
	var b [8]byte
	err := item.Decode(&b)
	if *c = Counter(binary.BigEndian.Uint32(b[:])); err == nil && !bytes.Equal(b[:], c.bytes()) {
		return ipc.ErrMalformed.With("the failure counter fails its check")
	}
	return err
}

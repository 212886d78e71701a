// Package guesttest plays a guest's bootloader and Android, for this module's tests.
// It frames its requests by itself, so that it shares no mistake with package guest.
// It runs both in tests and inside their virtual machine.
package guesttest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// maxReply keeps a test that has lost its place in a stream from waiting for gigabytes.
const maxReply = 2 << 20

// Ports are a guest's ends of its consoles.
type Ports struct {
	Keymaster, Gatekeeper, OemLock, KeyMint, Weaver io.ReadWriter
}

// Fields lays out numbers in little-endian order, and a []byte after its 32-bit size.
func Fields(values ...any) []byte {
	var out bytes.Buffer
	for _, value := range values {
		if blob, ok := value.([]byte); ok {
			out.Write(Fields(uint32(len(blob))))
		}
		if err := binary.Write(&out, binary.LittleEndian, value); err != nil {
			panic(err)
		}
	}
	return out.Bytes()
}

// Legacy makes one call in the framing of the C++ HALs.
func Legacy(port io.ReadWriter, command uint32, payload []byte) ([]byte, error) {
	if _, err := port.Write(Fields(command, payload)); err != nil {
		return nil, err
	}
	return LegacyReply(port, command)
}

// LegacyReply reads the reply to a command.
func LegacyReply(port io.Reader, command uint32) ([]byte, error) {
	var header struct{ Command, Size uint32 }
	if err := binary.Read(port, binary.LittleEndian, &header); err != nil {
		return nil, err
	}
	if header.Command != command|1<<31 {
		return nil, fmt.Errorf("command %#x got a reply to %#x", command, header.Command)
	}
	return readPayload(port, header.Size)
}

// Sized frames a message as the Rust HALs do.
func Sized(message []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(message))), message...)
}

// CBOR makes one call in the framing of the Rust HALs.
func CBOR(port io.ReadWriter, request []byte) ([]byte, error) {
	if _, err := port.Write(Sized(request)); err != nil {
		return nil, err
	}
	return CBORReply(port)
}

// CBORReply reads one reply in the framing of the Rust HALs.
func CBORReply(port io.Reader) ([]byte, error) {
	var size uint32
	if err := binary.Read(port, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	return readPayload(port, size)
}

func readPayload(port io.Reader, size uint32) ([]byte, error) {
	if size > maxReply {
		return nil, fmt.Errorf("a reply announces %d bytes", size)
	}
	payload := make([]byte, size)
	_, err := io.ReadFull(port, payload)
	return payload, err
}

type pair[T any] struct {
	Number int64
	Body   T
}

// KeyMint makes one call to KeyMint. A refusal is a [wire.Error].
func KeyMint[Reply any](p Ports, request ipc.Request[Reply]) (none Reply, _ error) {
	op := request.Op()
	sent, err := ipc.Marshal(pair[any]{int64(op.Code), request})
	if err != nil {
		return none, err
	}
	received, err := CBOR(p.KeyMint, sent)
	if err != nil {
		return none, fmt.Errorf("%s: %w", op.Name, err)
	}
	var reply pair[*pair[Reply]]
	switch err := ipc.Unmarshal(received, &reply); {
	case err != nil:
		return none, fmt.Errorf("%s got %x: %w", op.Name, received, err)
	case reply.Number != 0:
		return none, fmt.Errorf("%s: %w", op.Name, wire.Error(reply.Number))
	case reply.Body == nil || reply.Body.Number != int64(op.Code):
		return none, fmt.Errorf("%s got another op's reply, %x", op.Name, received)
	}
	return reply.Body.Body, nil
}

// OemLockField reads a field, or with a value sets it, and returns the reply.
func (p Ports) OemLockField(field uint32, value ...byte) (bool, error) {
	reply, err := Legacy(p.OemLock, field, value)
	if err != nil {
		return false, err
	}
	if len(reply) != 1 || reply[0] > 1 {
		return false, fmt.Errorf("OemLock replied %x", reply)
	}
	return reply[0] == 1, nil
}

// Gatekeeper's refusals, but for a wait, which is a [*throttle.WaitError].
var (
	ErrWrongPassword = errors.New("gatekeeper: error 1")
	ErrUnknown       = errors.New("gatekeeper: error 3")
)

// gatekeeper returns what follows the header and the size of the blob that a success starts with.
func (p Ports) gatekeeper(command uint32, request []byte, size int) ([]byte, error) {
	reply, err := Legacy(p.Gatekeeper, command, request)
	switch {
	case err != nil:
		return nil, err
	case bytes.Equal(reply, Fields(uint32(1), uint32(0))):
		return nil, ErrWrongPassword
	case bytes.Equal(reply, Fields(uint32(3), uint32(0))):
		return nil, ErrUnknown
	case len(reply) == 12 && reply[0] == 2:
		return nil, &throttle.WaitError{Left: time.Duration(binary.LittleEndian.Uint32(reply[8:])) * time.Millisecond}
	case len(reply) != 12+size || reply[0] != 0:
		return nil, fmt.Errorf("Gatekeeper replied %x", reply) //nolint:staticcheck // a name
	}
	return reply[12:], nil
}

// Enroll sets user 0's password, and returns its handle.
func (p Ports) Enroll(password string) ([]byte, error) {
	return p.gatekeeper(0, Fields(uint32(0), uint32(0), []byte(password), []byte{}, []byte{}), 58)
}

// Verify checks user 0's password.
func (p Ports) Verify(handle []byte, password string) (token authtoken.Token, _ error) {
	reply, err := p.gatekeeper(1, Fields(uint32(0), uint32(0), uint64(0), handle, []byte(password)), authtoken.Size+1)
	if err != nil {
		return token, err
	}
	err = token.UnmarshalBinary(reply[:authtoken.Size])
	return token, err
}

package guest

import (
	"encoding/binary"
	"io"

	"github.com/swtee/swtee/internal/guest/legacy"
	"github.com/swtee/swtee/ipc"
)

// legacyFraming is that of Cuttlefish's C++ HALs and of its bootloader.
type legacyFraming struct{}

func (legacyFraming) readHeader(r io.Reader) (command, size uint32, _ error) {
	return legacy.ReadHeader(r)
}

func (legacyFraming) frame(command uint32, reply []byte) []byte { return legacy.Reply(command, reply) }

func (legacyFraming) maxRequest() uint32 { return legacy.MaxMessage }

// cborFraming is that of the Rust HALs: a 32-bit big-endian size, as on the bus.
type cborFraming struct{}

func (cborFraming) readHeader(r io.Reader) (command, size uint32, err error) {
	err = binary.Read(r, binary.BigEndian, &size)
	return 0, size, err
}

// startsCBORFrame tells the two framings apart. A HAL's request is under 64 KiB, so its
// size starts with two zeros. A legacy command is under 256, and ends with three.
func startsCBORFrame(start [4]byte) bool {
	size := binary.BigEndian.Uint32(start[:])
	return size > 0 && size < 1<<16
}

func (cborFraming) frame(_ uint32, reply []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(reply))), reply...)
}

// An envelope is a CBOR request, [op, body], or a reply, [status, detail].
type envelope[Body any] struct {
	Number int64
	Body   Body
}

// cborRefusal encodes an error as an app of that dialect would.
func cborRefusal(dialect ipc.Dialect, err error) []byte {
	refusal := dialect.Refuse(err)
	reply, err := ipc.Marshal(envelope[any]{refusal.Status, refusal.Detail})
	if err != nil {
		panic("guest: a dialect's refusal cannot be encoded: " + err.Error())
	}
	return reply
}

package transport

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/google/go-tpm/tpm2"
)

// Commands and responses start alike: a 16-bit tag, the 32-bit size of the
// whole, and a 32-bit command or response code (TPM 2.0 Part 1, section 18).
const (
	headerSize = 10
	maxFrame   = 4096 // the buffer of Linux's driver and of both simulators
)

// A frame is a whole command or response, so at least a header.
type frame []byte

func (f frame) tag() tpm2.TPMST      { return tpm2.TPMST(binary.BigEndian.Uint16(f)) }
func (f frame) size() uint32         { return binary.BigEndian.Uint32(f[2:]) }
func (f frame) command() tpm2.TPMCC  { return tpm2.TPMCC(binary.BigEndian.Uint32(f[6:])) }
func (f frame) response() tpm2.TPMRC { return tpm2.TPMRC(binary.BigEndian.Uint32(f[6:])) }

// handle returns the first word after the header.
func (f frame) handle() (tpm2.TPMHandle, bool) {
	if len(f) < headerSize+4 {
		return 0, false
	}
	return tpm2.TPMHandle(binary.BigEndian.Uint32(f[headerSize:])), true
}

func newFrameReader(r io.Reader) *bufio.Reader { return bufio.NewReaderSize(r, maxFrame) }

var errControlSocket = errors.New("this is swtpm's control socket, which takes no TPM commands")

// controlRefusal is all that swtpm's control socket says to a TPM command:
// TPM_BAD_ORDINAL, with no header.
const controlRefusal = "\x00\x00\x00\x0a"

// readFrame consumes nothing unless it succeeds, so a read that was
// interrupted can be tried again.
func readFrame(r *bufio.Reader) (frame, error) {
	start, err := r.Peek(len(controlRefusal))
	if err != nil {
		return nil, err
	}
	if string(start) == controlRefusal {
		return nil, errControlSocket
	}
	header, err := r.Peek(headerSize)
	if err != nil {
		return nil, err
	}
	size := frame(header).size()
	if size < headerSize || size > maxFrame {
		return nil, fmt.Errorf("not a TPM message: its size is %d, not %d to %d bytes", size, headerSize, maxFrame)
	}
	whole, err := r.Peek(int(size))
	if err != nil {
		return nil, err
	}
	f := bytes.Clone(whole)
	_, err = r.Discard(len(f))
	return f, err
}

package rpmb

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"
	"math"
)

// Sizes from the standard (JESD220, JESD84).
const (
	BlockSize      = 256     // bytes in a block
	FrameSize      = 512     // bytes in an encoded frame
	MaxBlocks      = 1 << 16 // blocks in the largest partition, 16 MiB
	MaxWriteBlocks = 32      // blocks in the largest write

	stuffSize  = 196            // padding that starts a frame
	signedSize = BlockSize + 28 // the MAC covers the data and all that follows
	maxCounter = math.MaxUint32 // the counter expires here
)

// MaxFrames is the most frames that an exchange carries each way.
const MaxFrames = 64

// Block is the unit of storage.
type Block [BlockSize]byte

// Key is the secret that a device and its host share.
type Key [32]byte

// Type says what a frame asks or answers.
type Type uint16

// The request and response types.
const (
	RequestProgramKey Type = 0x0001
	RequestCounter    Type = 0x0002
	RequestWrite      Type = 0x0003
	RequestRead       Type = 0x0004
	RequestResult     Type = 0x0005

	ResponseProgramKey Type = 0x0100
	ResponseCounter    Type = 0x0200
	ResponseWrite      Type = 0x0300
	ResponseRead       Type = 0x0400
)

// String names the type, as in "write request".
func (t Type) String() string {
	names := [...]string{"program key", "counter", "write", "read", "result"}
	switch {
	case t >= RequestProgramKey && t <= RequestResult:
		return names[t-1] + " request"
	case t >= ResponseProgramKey && t <= ResponseRead && t&0xff == 0:
		return names[t>>8-1] + " response"
	}
	return fmt.Sprintf("type 0x%04x", uint16(t))
}

// Result is a device's verdict on a request.
type Result uint16

// The results. ResultExpired is a flag, added to the others once the counter
// has reached its limit.
const (
	ResultOK Result = iota
	ResultGeneralFailure
	ResultAuthenticationFailure
	ResultCounterFailure
	ResultAddressFailure
	ResultWriteFailure
	ResultReadFailure
	ResultNoKey

	ResultExpired Result = 0x80
)

// String names the result, as in "write failure (counter expired)".
func (r Result) String() string {
	names := [...]string{
		"ok", "general failure", "authentication failure", "counter failure",
		"address failure", "write failure", "read failure", "key not programmed",
	}
	switch {
	case r.code() > ResultNoKey:
		return fmt.Sprintf("result 0x%04x", uint16(r))
	case r&ResultExpired != 0:
		return names[r.code()] + " (counter expired)"
	}
	return names[r]
}

func (r Result) code() Result { return r &^ ResultExpired }

// Frame is one packet of the protocol, in either direction. The 196 stuff
// bytes that precede these fields are written as zero and ignored when read.
type Frame struct {
	KeyMAC  [32]byte // the key when programming it; else the MAC, in a transfer's last frame
	Data    Block
	Nonce   [16]byte
	Counter uint32
	Address uint16 // the transfer's first block
	Count   uint16 // blocks in the whole transfer
	Result  Result
	Type    Type
}

// MarshalBinary returns the frame's FrameSize bytes. It never fails.
func (f Frame) MarshalBinary() ([]byte, error) {
	return f.appendTo(make([]byte, 0, FrameSize)), nil
}

// UnmarshalBinary decodes exactly FrameSize bytes.
func (f *Frame) UnmarshalBinary(b []byte) error {
	if len(b) != FrameSize {
		return fmt.Errorf("RPMB frame has %d bytes, want %d", len(b), FrameSize)
	}
	f.decode(b)
	return nil
}

func (f *Frame) decode(b []byte) {
	b = b[stuffSize:]
	b = b[copy(f.KeyMAC[:], b):]
	b = b[copy(f.Data[:], b):]
	b = b[copy(f.Nonce[:], b):]
	f.Counter = binary.BigEndian.Uint32(b)
	f.Address = binary.BigEndian.Uint16(b[4:])
	f.Count = binary.BigEndian.Uint16(b[6:])
	f.Result = Result(binary.BigEndian.Uint16(b[8:]))
	f.Type = Type(binary.BigEndian.Uint16(b[10:]))
}

func (f *Frame) appendTo(b []byte) []byte {
	b = append(b, make([]byte, stuffSize)...)
	b = append(b, f.KeyMAC[:]...)
	return f.appendSigned(b)
}

func (f *Frame) appendSigned(b []byte) []byte {
	b = append(b, f.Data[:]...)
	b = append(b, f.Nonce[:]...)
	b = binary.BigEndian.AppendUint32(b, f.Counter)
	b = binary.BigEndian.AppendUint16(b, f.Address)
	b = binary.BigEndian.AppendUint16(b, f.Count)
	b = binary.BigEndian.AppendUint16(b, uint16(f.Result))
	return binary.BigEndian.AppendUint16(b, uint16(f.Type))
}

// Sign puts the MAC of one transfer's frames in the last of them. A write's
// closing result request is not part of the transfer.
func (k Key) Sign(frames []Frame) { newSigner(k).sign(frames) }

// Verify reports whether the last frame holds the MAC of all the frames.
func (k Key) Verify(frames []Frame) bool { return newSigner(k).verify(frames) }

// signer keeps an HMAC's key schedule from one transfer to the next.
type signer struct {
	hmac hash.Hash
	buf  [signedSize]byte
}

func newSigner(k Key) *signer { return &signer{hmac: hmac.New(sha256.New, k[:])} }

func (s *signer) sum(frames []Frame) []byte {
	s.hmac.Reset()
	for i := range frames {
		s.hmac.Write(frames[i].appendSigned(s.buf[:0]))
	}
	return s.hmac.Sum(s.buf[:0])
}

func (s *signer) sign(frames []Frame) {
	if len(frames) > 0 {
		copy(frames[len(frames)-1].KeyMAC[:], s.sum(frames))
	}
}

func (s *signer) verify(frames []Frame) bool {
	return len(frames) > 0 && hmac.Equal(frames[len(frames)-1].KeyMAC[:], s.sum(frames))
}

// Transport carries frames to a device and back.
type Transport interface {
	// Exchange sends the request, then fetches that many reply frames, with no
	// other exchange in between. Both counts are from 1 to MaxFrames. A write
	// or a key ends with a RequestResult frame; replies sets a read's length.
	//
	// A device's refusal is a Result, not an error. After an error the request
	// may or may not have taken effect. The caller may reuse request once
	// Exchange returns, so a Transport that keeps frames must copy them.
	Exchange(ctx context.Context, request []Frame, replies int) ([]Frame, error)
}

func checkCounts(requests, replies int) error {
	if requests < 1 || requests > MaxFrames || replies < 1 || replies > MaxFrames {
		return fmt.Errorf("RPMB exchange of %d request and %d reply frames: want 1 to %d of each", requests, replies, MaxFrames)
	}
	return nil
}

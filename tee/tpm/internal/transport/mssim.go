package transport

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"time"
)

// The requests of the reference simulator's two TCP ports (TPM 2.0 Part 4, D.3).
const (
	mssimPowerOn     = 1
	mssimSendCommand = 8
	mssimNVOn        = 11

	mssimWord = 4
)

var errPoweredOff = errors.New("the simulator is powered off")

// An mssim stream wraps each command, and unwraps each response, as the reference
// simulator's command port wants.
type mssim struct {
	stream
	wrapped *bufio.Reader
}

func newMssim(s stream) *mssim {
	return &mssim{s, bufio.NewReaderSize(s, maxFrame+2*mssimWord)}
}

// Write takes one whole command.
func (m *mssim) Write(command []byte) (int, error) {
	const locality = 0
	message := append(binary.BigEndian.AppendUint32(nil, mssimSendCommand), locality)
	message = binary.BigEndian.AppendUint32(message, uint32(len(command)))
	if _, err := m.stream.Write(append(message, command...)); err != nil {
		return 0, err
	}
	return len(command), nil
}

// Read gives one whole response, or consumes nothing.
func (m *mssim) Read(p []byte) (int, error) {
	head, err := m.wrapped.Peek(mssimWord)
	if err != nil {
		return 0, err
	}
	size := binary.BigEndian.Uint32(head)
	if size > uint32(min(len(p), maxFrame)) {
		return 0, fmt.Errorf("not a simulator's message: its size is %d", size)
	}
	whole, err := m.wrapped.Peek(mssimWord + int(size) + mssimWord) // the last word is an acknowledgement
	if err != nil {
		return 0, err
	}
	n := copy(p, whole[mssimWord:][:size])
	if _, err := m.wrapped.Discard(len(whole)); err != nil {
		return 0, err
	}
	if n == 0 {
		return 0, errPoweredOff
	}
	return n, nil
}

// powerOnMssim does a board's part, at the port after the command port.
func powerOnMssim(ctx context.Context, spec Spec) error {
	host, port, _ := net.SplitHostPort(spec.Address) // it has been dialled
	number, _ := strconv.Atoi(port)
	platform, err := dial(ctx, Spec{TCP, net.JoinHostPort(host, strconv.Itoa(number+1))})
	if err != nil {
		return err
	}
	defer platform.Close()
	if err := platform.SetDeadline(time.Now().Add(connectTimeout)); err != nil {
		return err
	}
	for _, signal := range []uint32{mssimPowerOn, mssimNVOn} {
		if err := binary.Write(platform, binary.BigEndian, signal); err != nil {
			return err
		}
		if _, err := io.ReadFull(platform, make([]byte, mssimWord)); err != nil {
			return err
		}
	}
	return nil
}

package guest

import (
	"encoding/binary"
	"io"
	"math"
	"sync"
)

// Cuttlefish's launcher sends a letter. After extendedAction come a 32-bit size and
// a protocol buffer, with one field that names the action. That of Android 14 QPR3
// puts the field's number before the size, as a 32-bit type.
const (
	extendedAction = 'A'
	maxAction      = 4096

	actionDone   = 'S'
	actionFailed = 'E'
)

type action int

// An action's number is that of its field.
const (
	unknownAction action = 0
	suspend       action = 5
	resume        action = 6
)

// serveSuspends holds awake from each suspend to its resume. Taking it waits for the
// requests that are being answered, and the ports then read no more.
func serveSuspends(launcher io.ReadWriter, awake sync.Locker) error {
	suspended := false
	defer func() {
		if suspended { // and nobody is left to resume
			awake.Unlock()
		}
	}()
	for {
		asked, err := readAction(launcher)
		if err != nil {
			return err
		}
		response := byte(actionDone)
		switch {
		case asked == unknownAction:
			response = actionFailed
		case asked == suspend && !suspended:
			awake.Lock()
			suspended = true
		case asked == resume && suspended:
			awake.Unlock()
			suspended = false
		}
		if _, err := launcher.Write([]byte{response}); err != nil {
			return err
		}
	}
}

func readAction(r io.Reader) (action, error) {
	var letter byte
	if err := binary.Read(r, binary.LittleEndian, &letter); err != nil || letter != extendedAction {
		return unknownAction, err
	}
	var size uint32
	if err := binary.Read(r, binary.LittleEndian, &size); err != nil {
		return unknownAction, err
	}
	if size > maxAction {
		_, err := io.CopyN(io.Discard, r, int64(size))
		return unknownAction, err
	}
	message := make([]byte, size)
	var read int
	if typed := action(size); typed == suspend || typed == resume {
		read = 4
		if _, err := io.ReadFull(r, message[:read]); err != nil {
			return unknownAction, err
		}
		// No sound protocol buffer of that length has three zeros after its first byte.
		if realSize := binary.LittleEndian.Uint32(message); realSize <= math.MaxUint8 {
			_, err := io.CopyN(io.Discard, r, int64(realSize))
			return typed, err
		}
	}
	if _, err := io.ReadFull(r, message[read:]); err != nil {
		return unknownAction, err
	}
	return parseAction(message), nil
}

// parseAction reads a protocol buffer whose one field is a message. What is in that
// message does not matter.
func parseAction(message []byte) action {
	const lengthDelimited = 2
	if len(message) == 0 {
		return unknownAction
	}
	size, n := binary.Uvarint(message[1:])
	if n <= 0 || size != uint64(len(message)-1-n) {
		return unknownAction
	}
	switch message[0] {
	case byte(suspend)<<3 | lengthDelimited:
		return suspend
	case byte(resume)<<3 | lengthDelimited:
		return resume
	}
	return unknownAction
}

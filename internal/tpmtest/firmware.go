package tpmtest

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"unicode/utf16"
)

// A Variable is one of UEFI's, which firmware measures into PCR 7.
type Variable struct{ Name, Value string }

// BootUEFI restarts the TPM, measures the variables, and returns the path of this
// boot's event log, which is the same every time.
func (b *Board) BootUEFI(variables ...Variable) (log string) {
	const noAction, driverConfig, sha256ID = 3, 0x80000001, 0x0B
	b.CutPower()
	// The first event has the old layout, and announces the digests of the rest.
	announcement := pack([]byte("Spec ID Event03\x00"), uint32(0), []byte{0, 2, 0, 2}, uint32(1), uint16(sha256ID), uint16(sha256.Size), byte(0))
	events := pack(uint32(0), uint32(noAction), [20]byte{}, uint32(len(announcement)), announcement)
	for _, v := range variables {
		data := pack([16]byte{}, uint64(len(v.Name)), uint64(len(v.Value)), utf16.Encode([]rune(v.Name)), []byte(v.Value))
		digest := sha256.Sum256(data)
		events = pack(events, uint32(7), uint32(driverConfig), uint32(1), uint16(sha256ID), digest, uint32(len(data)), data)
		b.Tools(fmt.Sprintf("pcrextend 7:sha256=%x", digest))
	}
	return b.File("event-log", string(events))
}

func pack(fields ...any) (data []byte) {
	for _, field := range fields {
		data, _ = binary.Append(data, binary.LittleEndian, field) // each has a fixed size
	}
	return data
}

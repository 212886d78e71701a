package keyformat

import (
	"bytes"
	"crypto/sha1"
	"encoding/binary"
	"slices"
	"unicode/utf16"
)

// What the derived bytes are for.
const (
	forKey = 1
	forIV  = 2
)

// pkcs12KDF is RFC 7292's appendix B.2 with SHA-1. go-pkcs12 applies it only within a
// keystore, but `openssl pkcs8 -v1` and Java also use it for a key alone.
func (p iteratedParams) pkcs12KDF(passphrase []byte, use byte, size int) (derived []byte) {
	const block = sha1.BlockSize
	fill := func(pattern []byte) []byte {
		return bytes.Repeat(pattern, block)[:(len(pattern)+block-1)/block*block]
	}
	var wide []byte
	for _, unit := range utf16.Encode([]rune(string(passphrase) + "\x00")) {
		wide = binary.BigEndian.AppendUint16(wide, unit)
	}
	state := slices.Concat(fill(p.Salt), fill(wide))
	defer clear(state)
	for len(derived) < size {
		sum := sha1.Sum(append(fill([]byte{use}), state...))
		for range p.Iterations - 1 {
			sum = sha1.Sum(sum[:])
		}
		derived = append(derived, sum[:]...)
		step := fill(sum[:])
		for number := range slices.Chunk(state, block) { // each grows by step + 1
			carry := 1
			for i := block - 1; i >= 0; i-- {
				carry += int(number[i]) + int(step[i])
				number[i], carry = byte(carry), carry>>8
			}
		}
	}
	return derived[:size]
}

package sharedsecret

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
)

type block = [aes.BlockSize]byte

// cmac is AES-CMAC (RFC 4493), which the standard library does not export.
func cmac(key cipher.Block, message []byte) block {
	var state, subkey block
	for ; len(message) > len(state); message = message[len(state):] {
		subtle.XORBytes(state[:], state[:], message)
		key.Encrypt(state[:], state[:])
	}
	key.Encrypt(subkey[:], subkey[:])
	subkey = double(subkey)
	if len(message) < len(state) {
		subkey = double(subkey)
		state[len(message)] ^= 0x80
	}
	subtle.XORBytes(state[:], state[:], message)
	subtle.XORBytes(state[:], state[:], subkey[:])
	key.Encrypt(state[:], state[:])
	return state
}

// double multiplies by x in GF(2^128), in constant time.
func double(in block) (out block) {
	var carry byte
	for i := len(in) - 1; i >= 0; i-- {
		out[i], carry = in[i]<<1|carry, in[i]>>7
	}
	out[len(out)-1] ^= -carry & 0x87
	return out
}

// Package rkp is the format of remote key provisioning, version 3: the
// certificate request that KeyMint signs, and the checks that a server makes on
// one. It holds no secret, and runs in both worlds.
//
// [Parse] decodes a request, and [Request.Check] judges it by the rules of
// Android's generateCertificateRequestV2.cddl and its profile for DICE.
package rkp

import (
	"errors"
	"strings"
	"sync"

	"github.com/fxamacker/cbor/v2"
)

// The limits on a request.
const (
	MaxSize      = 256 << 10
	MaxChallenge = 64
	MaxKeys      = 512 // the most that Android's provisioner puts in one

	maxChainLength = 32 // of the DICE chain, and of each signer's certificates
	maxSigners     = 8
	maxNesting     = 16
)

var encoder = sync.OnceValue(func() cbor.EncMode {
	options := cbor.CoreDetEncOptions()
	options.NilContainers = cbor.NilContainerAsEmpty
	mode, err := options.EncMode()
	if err != nil {
		panic(err) // the options are constants
	}
	return mode
})

var decoder = sync.OnceValue(func() cbor.DecMode {
	mode, err := cbor.DecOptions{
		DupMapKey: cbor.DupMapKeyEnforcedAPF, TagsMd: cbor.TagsForbidden, MaxNestedLevels: maxNesting,
		ExtraReturnErrors: cbor.ExtraDecErrorUnknownField, FieldNameMatching: cbor.FieldNameMatchingCaseSensitive,
	}.DecMode()
	if err != nil {
		panic(err) // the options are constants
	}
	return mode
})

// Encode returns the deterministic CBOR of one of this package's types.
func Encode(value any) []byte {
	data, err := encoder().Marshal(value)
	if err != nil {
		panic(err) // each of those types has an encoding
	}
	return data
}

// decode is strict: no tags, no repeated or unknown labels, and nothing after the end.
func decode(data []byte, into any) error {
	err := decoder().Unmarshal(data, into)
	if err == nil {
		return nil
	}
	if _, unknown := errors.AsType[*cbor.UnknownFieldError](err); unknown {
		return errors.New("a map has a label that does not belong in it")
	}
	if mismatch, ok := errors.AsType[*cbor.UnmarshalTypeError](err); ok { // its text names Go's types
		return errors.New("a CBOR " + mismatch.CBORType + " is out of place, or has the wrong size")
	}
	return errors.New(strings.TrimPrefix(err.Error(), "cbor: "))
}

// CBOR's major types.
const (
	majorBytes = 2
	majorArray = 4
)

func majorType(item []byte) byte { return item[0] >> 5 }

// Bytes is a byte string. The library would also take null, or an array of
// numbers, for a []byte.
type Bytes []byte

// UnmarshalCBOR implements [cbor.Unmarshaler].
func (b *Bytes) UnmarshalCBOR(item []byte) error {
	if majorType(item) != majorBytes {
		return errors.New("a field that must be a byte string is not one")
	}
	return decoder().Unmarshal(item, (*[]byte)(b))
}

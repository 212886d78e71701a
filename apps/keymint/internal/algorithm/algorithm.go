// Package algorithm is KeyMint's cryptography. Each algorithm has a file, and
// checks the parameters that are its own: sizes, modes, paddings and digests.
// Who may use a key, and when, is not decided here.
package algorithm

import (
	"io"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

var algorithms = map[wire.Algorithm]Algorithm{
	wire.AlgorithmAES: {
		Generate: generateSecret(checkAES), Import: importSecret(checkAES, 8),
		purposes: map[wire.Purpose]beginFunc{wire.PurposeEncrypt: beginAES, wire.PurposeDecrypt: beginAES},
	},
	wire.AlgorithmTripleDES: {
		Generate: generateSecret(checkTripleDES), Import: importSecret(checkTripleDES, desBitsPerByte),
		purposes: map[wire.Purpose]beginFunc{wire.PurposeEncrypt: beginTripleDES, wire.PurposeDecrypt: beginTripleDES},
	},
	wire.AlgorithmHMAC: {
		Generate: generateSecret(checkHMAC), Import: importSecret(checkHMAC, 8),
		purposes: map[wire.Purpose]beginFunc{wire.PurposeSign: beginHMAC, wire.PurposeVerify: beginHMAC},
	},
	wire.AlgorithmEC: {
		Generate: generateEC, Import: importEC, KeyPair: ecKeyPair,
		purposes: map[wire.Purpose]beginFunc{wire.PurposeSign: beginECSign, wire.PurposeAgreeKey: beginECDH},
	},
	wire.AlgorithmMLDSA: {
		Generate: generateMLDSA, Import: importMLDSA, KeyPair: mlDSAKeyPair,
		purposes: map[wire.Purpose]beginFunc{wire.PurposeSign: beginMLDSA},
	},
	wire.AlgorithmRSA: {
		Generate: generateRSA, Import: importRSA, KeyPair: rsaKeyPair, Slow: true,
		purposes: map[wire.Purpose]beginFunc{wire.PurposeSign: beginRSA(rsaSigning), wire.PurposeDecrypt: beginRSA(rsaDecryption)},
	},
}

// An Algorithm makes and uses one kind of key.
type Algorithm struct {
	// Generate checks the parameters of a new key, and returns its material.
	Generate func(params wire.Params, random io.Reader) ([]byte, error)
	// Import checks the parameters of a new key against its encoding, and adds
	// those that were left out. The key's material does not share memory with data.
	Import func(params wire.Params, format wire.KeyFormat, data []byte) (keyblob.Key, error)
	// KeyPair is nil for a symmetric algorithm.
	KeyPair func(keyblob.Key) (KeyPair, error)
	// Slow means that Generate can take seconds.
	Slow bool

	purposes map[wire.Purpose]beginFunc
}

type beginFunc func(Request) (Operation, wire.Params, error)

// A Request asks for an operation.
type Request struct {
	Key     keyblob.Key // the operation does not keep its material
	Purpose wire.Purpose
	Params  wire.Params
	Random  io.Reader
	Parsed  *ParsedKeys // optional
}

// An Operation is one use of a key. After an error or Finish, it is not called again.
type Operation interface {
	// Update takes input, which it does not keep, and returns whatever output is ready.
	Update(input []byte) ([]byte, error)
	// Finish returns the rest of the output. Only verification reads signature.
	Finish(signature []byte) ([]byte, error)
}

// An AEAD is an operation that also takes associated data.
type AEAD interface {
	UpdateAAD(input []byte) error
	// Hold is like Update, but leaves the output to Finish, which saves a pass.
	Hold(input []byte) error
}

// UpdateLast takes the input that comes together with Finish.
func UpdateLast(op Operation, input []byte) ([]byte, error) {
	if aead, ok := op.(AEAD); ok {
		return nil, aead.Hold(input)
	}
	return op.Update(input)
}

// Of returns the algorithm that a key's parameters name.
func Of(params wire.Params) (Algorithm, error) {
	name, ok := wire.TagAlgorithm.Get(params)
	if !ok {
		return Algorithm{}, wire.ErrUnsupportedAlgorithm.With("none is given")
	}
	algorithm, ok := algorithms[name]
	if !ok {
		return Algorithm{}, wire.ErrUnsupportedAlgorithm.With("%v", name)
	}
	return algorithm, nil
}

// Begin starts an operation, and returns the parameters that it chose.
func Begin(r Request) (Operation, wire.Params, error) {
	algorithm, err := Of(r.Key.Params)
	if err != nil {
		return nil, nil, err
	}
	begin, ok := algorithm.purposes[r.Purpose]
	if !ok {
		return nil, nil, wire.ErrUnsupportedPurpose.With("%v", r.Purpose)
	}
	if !wire.TagPurpose.Has(r.Key.Params, r.Purpose) {
		return nil, nil, wire.ErrIncompatiblePurpose.With("the key does not allow %v", r.Purpose)
	}
	return begin(r)
}

// BeginUnwrap starts the decryption of a transport key. [Begin] knows no such
// purpose, because the result must never reach the caller.
func BeginUnwrap(key keyblob.Key, params wire.Params) (Operation, error) {
	if !wire.TagPurpose.Has(key.Params, wire.PurposeWrapKey) {
		return nil, wire.ErrIncompatiblePurpose.With("the key does not allow %v", wire.PurposeWrapKey)
	}
	if !wire.TagAlgorithm.Has(key.Params, wire.AlgorithmRSA) {
		return nil, wire.ErrIncompatibleAlgorithm.With("only an RSA key can unwrap")
	}
	// PKCS #1 v1.5 and raw RSA would let a caller probe the transport key.
	if !wire.TagPadding.Has(params, wire.PaddingOAEP) {
		return nil, wire.ErrIncompatiblePaddingMode.With("a transport key is wrapped with %v", wire.PaddingOAEP)
	}
	if !wire.TagDigest.Has(params, wire.DigestSHA256) {
		return nil, wire.ErrIncompatibleDigest.With("a transport key is wrapped with %v", wire.DigestSHA256)
	}
	operation, _, err := beginRSA(rsaDecryption)(Request{Key: key, Purpose: wire.PurposeWrapKey, Params: params})
	return operation, err
}

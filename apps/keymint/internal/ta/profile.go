package ta

import (
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// A Profile is all that one KeyMint does otherwise than another.
type Profile struct {
	level         wire.SecurityLevel
	name          string
	component     string // in the DICE chain
	maxOperations int    // in each pool

	// checkKey refuses a kind of key that the algorithms would take.
	checkKey func(wire.Params) error
	// checkUse does the same for an operation's parameters.
	checkUse func(wire.Params) error
}

// TEE returns the profile of the KeyMint that every device has.
func TEE() Profile {
	allow := func(wire.Params) error { return nil }
	return Profile{level: wire.LevelTEE, name: "swtee KeyMint", component: "keymint", maxOperations: 32, checkKey: allow, checkUse: allow}
}

// StrongBox returns the profile of a KeyMint in a secure element. It has what
// IKeyMintDevice.aidl requires of one and no more, since an app can count on no more.
func StrongBox() Profile {
	return Profile{
		level: wire.LevelStrongBox, name: "swtee StrongBox", component: "keymint-strongbox", maxOperations: 4,
		checkKey: checkStrongBoxKey, checkUse: checkStrongBoxDigests,
	}
}

// isStrongBox also means that there is no clock, and no bootloader to tell the root of trust.
func (p Profile) isStrongBox() bool { return p.level == wire.LevelStrongBox }

// checkStrongBoxKey leaves what no KeyMint takes for the algorithm to refuse.
func checkStrongBoxKey(params wire.Params) error {
	algorithm, _ := wire.TagAlgorithm.Get(params)
	bits, _ := wire.TagKeySize.Get(params)
	switch algorithm {
	case wire.AlgorithmRSA:
		return checkStrongBoxRSA(params)
	case wire.AlgorithmEC:
		if curve, ok := wire.TagECCurve.Get(params); ok && curve != wire.CurveP256 {
			return wire.ErrUnsupportedECCurve.With("a StrongBox has only %v", wire.CurveP256)
		}
	case wire.AlgorithmAES:
		if bits == 192 {
			return wire.ErrUnsupportedKeySize.With("a StrongBox's AES keys have 128 or 256 bits")
		}
	case wire.AlgorithmHMAC:
		if bits > 512 {
			return wire.ErrUnsupportedKeySize.With("a StrongBox's HMAC keys have at most 512 bits, not %d", bits)
		}
		return checkStrongBoxDigests(params)
	}
	return nil
}

func checkStrongBoxRSA(params wire.Params) error {
	bits, _ := wire.TagKeySize.Get(params)
	// VTS asks this one more kind of key of any KeyMint that has rollback resistance.
	singleUse1024 := bits == 1024 && wire.TagUsageCountLimit.Has(params, 1)
	if bits != 2048 && !singleUse1024 {
		return wire.ErrUnsupportedKeySize.With("a StrongBox's RSA keys have 2048 bits, not %d", bits)
	}
	if exponent, _ := wire.TagRSAPublicExponent.Get(params); exponent != 65537 {
		return wire.ErrInvalidArgument.With("a StrongBox's RSA keys have the exponent 65537, not %d", exponent)
	}
	return nil
}

// checkStrongBoxDigests is not for the list of an RSA or EC key, which may name
// digests that it will never get to use.
func checkStrongBoxDigests(params wire.Params) error {
	if slices.ContainsFunc(wire.TagDigest.All(params), func(d wire.Digest) bool { return d != wire.DigestNone && d != wire.DigestSHA256 }) {
		return wire.ErrUnsupportedDigest.With("a StrongBox has only %v", wire.DigestSHA256)
	}
	return nil
}

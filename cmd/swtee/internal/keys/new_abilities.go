package keys

import (
	"maps"
	"slices"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
)

// Purposes are the values of --purpose.
func Purposes() map[string]wire.Purpose {
	return map[string]wire.Purpose{
		"sign": wire.PurposeSign, "verify": wire.PurposeVerify, "encrypt": wire.PurposeEncrypt, "decrypt": wire.PurposeDecrypt, "agree": wire.PurposeAgreeKey,
	}
}

// Digests are the values of --digest and --mgf-digest.
func Digests() map[string]wire.Digest {
	return map[string]wire.Digest{
		"none": wire.DigestNone, "sha1": wire.DigestSHA1, "sha224": wire.DigestSHA224,
		"sha256": wire.DigestSHA256, "sha384": wire.DigestSHA384, "sha512": wire.DigestSHA512,
	}
}

// Modes are the values of --mode.
func Modes() map[string]wire.BlockMode {
	return map[string]wire.BlockMode{"gcm": wire.BlockModeGCM, "cbc": wire.BlockModeCBC, "ctr": wire.BlockModeCTR, "ecb": wire.BlockModeECB}
}

// paddingsOf are the values of --padding, for an algorithm and a purpose. KeyMint has two
// paddings that people call pkcs1, and the purpose says which is meant.
func paddingsOf(algorithm wire.Algorithm, purpose wire.Purpose) map[string]wire.Padding {
	switch {
	case algorithm != wire.AlgorithmRSA:
		return map[string]wire.Padding{"none": wire.PaddingNone, "pkcs7": wire.PaddingPKCS7}
	case purpose == wire.PurposeSign, purpose == wire.PurposeVerify:
		return map[string]wire.Padding{"none": wire.PaddingNone, "pkcs1": wire.PaddingPKCS1Sign, "pss": wire.PaddingPSS}
	}
	return map[string]wire.Padding{"none": wire.PaddingNone, "pkcs1": wire.PaddingPKCS1Encrypt, "oaep": wire.PaddingOAEP}
}

// Abilities say what a new key may be used for, as a person typed them. Each list
// that is not empty takes the place of the usual one.
type Abilities struct {
	Purposes, Digests, Paddings, MGFDigests, Modes []string
}

// Apply returns a key's parameters with the chosen abilities.
func (a Abilities) Apply(params wire.Params) (wire.Params, error) {
	algorithm, _ := wire.TagAlgorithm.Get(params)
	purposes, digests, masks, modes := possible(params)
	params, err := replace(params, wire.TagPurpose, "purpose", a.Purposes, purposes)
	if err != nil {
		return nil, err
	}
	params, err = replace(params, wire.TagDigest, "digest", a.Digests, digests)
	if err != nil {
		return nil, err
	}
	if algorithm == wire.AlgorithmHMAC && len(wire.TagDigest.All(params)) > 1 {
		return nil, usage.Errorf("an HMAC key has one --digest")
	}
	params, err = replace(params, wire.TagRSAOAEPMGFDigest, "mgf-digest", a.MGFDigests, masks)
	if err != nil {
		return nil, err
	}
	params, err = replace(params, wire.TagBlockMode, "mode", a.Modes, modes)
	if err != nil {
		return nil, err
	}
	switch algorithm {
	case wire.AlgorithmRSA:
		return a.padRSA(params)
	case wire.AlgorithmAES, wire.AlgorithmTripleDES:
		return a.padBlocks(params)
	default:
		return replace(params, wire.TagPadding, "padding", a.Paddings, nil)
	}
}

// possible returns the values that mean something for a key.
func possible(key wire.Params) (purposes map[string]wire.Purpose, digests, masks map[string]wire.Digest, modes map[string]wire.BlockMode) {
	hashes := Digests()
	delete(hashes, "none")
	is := func(algorithm wire.Algorithm) bool { return wire.TagAlgorithm.Has(key, algorithm) }
	switch curve25519 := wire.TagECCurve.Has(key, wire.Curve25519); {
	case curve25519 && wire.TagPurpose.Has(key, wire.PurposeAgreeKey):
		return only(Purposes(), "agree"), only(Digests(), "none"), nil, nil
	case curve25519, is(wire.AlgorithmMLDSA):
		return only(Purposes(), "sign", "verify"), only(Digests(), "none"), nil, nil
	case is(wire.AlgorithmEC):
		return only(Purposes(), "sign", "verify", "agree"), Digests(), nil, nil
	case is(wire.AlgorithmRSA):
		return only(Purposes(), "sign", "verify", "encrypt", "decrypt"), Digests(), hashes, nil
	case is(wire.AlgorithmHMAC):
		return only(Purposes(), "sign", "verify"), hashes, nil, nil
	case is(wire.AlgorithmAES):
		return only(Purposes(), "encrypt", "decrypt"), nil, nil, Modes()
	}
	return only(Purposes(), "encrypt", "decrypt"), nil, nil, only(Modes(), "cbc", "ecb")
}

func only[T any](choices map[string]T, names ...string) map[string]T {
	maps.DeleteFunc(choices, func(name string, _ T) bool { return !slices.Contains(names, name) })
	return choices
}

func without[T ~int32 | ~uint32](params wire.Params, tag wire.NumberTag[T]) wire.Params {
	return slices.DeleteFunc(slices.Clone(params), func(p wire.Param) bool { return p.Tag() == wire.Tag(tag) })
}

// replace gives a tag the values that a flag names, if it names any.
func replace[T ~int32](params wire.Params, tag wire.NumberTag[T], flag string, names []string, choices map[string]T) (wire.Params, error) {
	if len(names) == 0 {
		return params, nil
	}
	if len(choices) == 0 {
		return nil, usage.Errorf("a key of this algorithm has no --%s", flag)
	}
	params = without(params, tag)
	for _, name := range names {
		value, err := choose(flag, name, choices)
		if err != nil {
			return nil, err
		}
		if !tag.Has(params, value) {
			params = append(params, tag.Of(value))
		}
	}
	return params, nil
}

// choose is [usage.Choose], but also takes a name as it is spelled in print: SHA-256.
func choose[T any](flag, name string, choices map[string]T) (T, error) {
	if choice, ok := choices[strings.ToLower(strings.NewReplacer("-", "", " ", "", "#", "").Replace(name))]; ok {
		return choice, nil
	}
	return usage.Choose(flag, name, choices)
}

// padRSA gives each of the key's purposes the named paddings that suit it.
func (a Abilities) padRSA(params wire.Params) (wire.Params, error) {
	if len(a.Paddings) == 0 {
		return params, nil
	}
	choices := map[string][]wire.Padding{}
	for _, purpose := range wire.TagPurpose.All(params) {
		for name, padding := range paddingsOf(wire.AlgorithmRSA, purpose) {
			choices[name] = append(choices[name], padding)
		}
	}
	params = without(params, wire.TagPadding)
	for _, name := range a.Paddings {
		paddings, err := choose("padding", name, choices)
		if err != nil {
			return nil, err
		}
		for _, padding := range paddings {
			if !wire.TagPadding.Has(params, padding) {
				params = append(params, wire.TagPadding.Of(padding))
			}
		}
	}
	return params, nil
}

// padBlocks makes a cipher's paddings and tag length agree with its modes.
func (a Abilities) padBlocks(params wire.Params) (wire.Params, error) {
	has := func(mode wire.BlockMode) bool { return wire.TagBlockMode.Has(params, mode) }
	paddings := a.Paddings
	if len(paddings) == 0 && len(a.Modes) > 0 {
		paddings = []string{"none"}
		if has(wire.BlockModeCBC) || has(wire.BlockModeECB) {
			paddings = append(paddings, "pkcs7")
		}
	}
	padded, err := replace(params, wire.TagPadding, "padding", paddings, paddingsOf(wire.AlgorithmAES, wire.PurposeEncrypt))
	switch {
	case err != nil:
		return nil, err
	case (has(wire.BlockModeGCM) || has(wire.BlockModeCTR)) && !wire.TagPadding.Has(padded, wire.PaddingNone):
		return nil, usage.Errorf("the modes gcm, which is the default, and ctr need --padding none; pkcs7 is for --mode cbc or ecb")
	case !has(wire.BlockModeGCM):
		return without(padded, wire.TagMinMACLength), nil
	}
	return padded, nil
}

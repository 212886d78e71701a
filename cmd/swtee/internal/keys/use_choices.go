package keys

import (
	"crypto"
	"fmt"
	"maps"
	"slices"
	"strings"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
)

// Choices pick among what a key allows, by name. An empty one leaves the choice to
// this package.
type Choices struct {
	Digest, Padding, MGFDigest, Mode string
	PSS                              bool   // the same as the padding "pss"
	Format                           string // of a ciphertext: raw, hex or base64
	AAD                              []byte // GCM's associated data
	IV                               []byte // if nil, KeyMint chooses it, and it comes before the ciphertext
}

// KeyMint holds these inputs whole.
const (
	// MaxGCM limits the text of one GCM operation, and also its associated data.
	MaxGCM     = 16 << 20
	maxEd25519 = 16 << 10

	gcmTagSize    = 16
	pkcs1Overhead = 11
)

// A scheme is the choices, settled for one operation. What does not apply is zero.
type scheme struct {
	digest, mask wire.Digest
	padding      wire.Padding
	mode         wire.BlockMode
	params       wire.Params // the same, for KeyMint
}

// An option is one flag of a use.
type option[T ~int32] struct {
	flag    string
	tag     wire.NumberTag[T]
	names   map[string]T
	refusal wire.Error
}

// pick returns the value of that name, or without one the first of the usual values that
// the key allows. If binding is set, it refuses a value that the key does not allow.
func (o option[T]) pick(user gatekeeper.UID, key wire.Params, name string, binding bool, usual ...T) (T, error) {
	value := usual[0]
	if i := slices.IndexFunc(usual, func(v T) bool { return o.tag.Has(key, v) }); i >= 0 {
		value = usual[i]
	}
	if name != "" {
		named, err := choose(o.flag, name, o.names)
		if err != nil {
			return 0, err
		}
		value = named
	}
	if !binding || o.tag.Has(key, value) {
		return value, nil
	}
	var allowed []string
	for _, other := range slices.Sorted(maps.Keys(o.names)) {
		if o.tag.Has(key, o.names[other]) {
			allowed = append(allowed, other)
		}
	}
	cause := fmt.Sprintf("the key does not allow %v", value)
	if len(allowed) > 0 {
		cause += fmt.Sprintf(", only --%s %s", o.flag, strings.Join(allowed, ", "))
	}
	return 0, ipc.WithHint(fmt.Errorf("%s (%s)", cause, o.refusal.Name()),
		hint.Command(user, "key show")+" lists the digests and paddings that a key allows; they are fixed when it is generated or imported, with --"+o.flag)
}

func usualDigests() []wire.Digest {
	return []wire.Digest{wire.DigestSHA256, wire.DigestSHA512, wire.DigestSHA384, wire.DigestSHA224, wire.DigestSHA1, wire.DigestNone}
}

func (u *Use) pickDigest(binding bool, usual ...wire.Digest) (wire.Digest, error) {
	digest := option[wire.Digest]{"digest", wire.TagDigest, Digests(), wire.ErrIncompatibleDigest}
	return digest.pick(u.User, u.Key.Params(), u.Choices.Digest, binding, usual...)
}

func (u *Use) pickPadding(name string, purpose wire.Purpose, binding bool, usual ...wire.Padding) (wire.Padding, error) {
	algorithm, _ := wire.TagAlgorithm.Get(u.Key.Params())
	padding := option[wire.Padding]{"padding", wire.TagPadding, paddingsOf(algorithm, purpose), wire.ErrIncompatiblePaddingMode}
	return padding.pick(u.User, u.Key.Params(), name, binding, usual...)
}

// signingScheme need not bind a check with the public key, which anybody could make.
func (u *Use) signingScheme(binding bool) (s scheme, err error) {
	padding, digests := u.Choices.Padding, usualDigests()
	switch {
	case u.Choices.PSS && !u.is(wire.AlgorithmRSA):
		return s, usage.Errorf("--pss is for an RSA key")
	case padding != "" && !u.is(wire.AlgorithmRSA):
		return s, usage.Errorf("a signature has a --padding only with an RSA key")
	case u.Choices.PSS:
		padding = "pss"
	}
	if u.is(wire.AlgorithmRSA) {
		s.padding, err = u.pickPadding(padding, wire.PurposeSign, binding, wire.PaddingPKCS1Sign, wire.PaddingPSS, wire.PaddingNone)
		if err != nil {
			return s, err
		}
		s.params = append(s.params, wire.TagPadding.Of(s.padding))
	}
	if u.hashesByItself() || s.padding == wire.PaddingNone {
		digests = []wire.Digest{wire.DigestNone}
	}
	s.digest, err = u.pickDigest(binding || u.hashesByItself(), digests...)
	s.params = append(s.params, wire.TagDigest.Of(s.digest))
	return s, err
}

func (u *Use) rsaCipherScheme() (s scheme, err error) {
	if u.Choices.Mode != "" || u.Choices.AAD != nil || u.Choices.IV != nil {
		return s, usage.Errorf("--mode, --iv and associated data are not for an RSA key")
	}
	s.padding, err = u.pickPadding(u.Choices.Padding, wire.PurposeDecrypt, true, wire.PaddingOAEP, wire.PaddingPKCS1Encrypt, wire.PaddingNone)
	if err != nil {
		return s, err
	}
	s.params = wire.Params{wire.TagPadding.Of(s.padding)}
	if s.padding != wire.PaddingOAEP {
		if u.Choices.Digest != "" || u.Choices.MGFDigest != "" {
			return s, usage.Errorf("--digest and --mgf-digest are for --padding oaep")
		}
		return s, nil
	}
	s.digest, err = u.pickDigest(true, usualDigests()...)
	if err != nil {
		return s, err
	}
	if s.digest == wire.DigestNone {
		return s, usage.Errorf("OAEP needs a --digest other than none")
	}
	s.params = append(s.params, wire.TagDigest.Of(s.digest))

	// A key that lists no digest for the mask has SHA-1, and KeyMint must not be told so.
	key := u.Key.Params()
	_, listed := wire.TagRSAOAEPMGFDigest.Get(key)
	if !listed {
		key = append(key, wire.TagRSAOAEPMGFDigest.Of(wire.DigestSHA1))
	}
	mask := option[wire.Digest]{"mgf-digest", wire.TagRSAOAEPMGFDigest, Digests(), wire.ErrIncompatibleMGFDigest}
	s.mask, err = mask.pick(u.User, key, u.Choices.MGFDigest, true, usualDigests()...)
	if listed {
		s.params = append(s.params, wire.TagRSAOAEPMGFDigest.Of(s.mask))
	}
	return s, err
}

// blockCipherScheme prefers the safest mode.
func (u *Use) blockCipherScheme() (s scheme, err error) {
	if u.Choices.Digest != "" || u.Choices.MGFDigest != "" {
		return s, usage.Errorf("a cipher has a --digest or an --mgf-digest only with an RSA key")
	}
	mode := option[wire.BlockMode]{"mode", wire.TagBlockMode, Modes(), wire.ErrIncompatibleBlockMode}
	s.mode, err = mode.pick(u.User, u.Key.Params(), u.Choices.Mode, true, wire.BlockModeGCM, wire.BlockModeCBC, wire.BlockModeCTR, wire.BlockModeECB)
	if err != nil {
		return s, err
	}
	if u.Choices.AAD != nil && s.mode != wire.BlockModeGCM {
		return s, usage.Errorf("associated data is for --mode gcm")
	}
	paddings := []wire.Padding{wire.PaddingNone}
	if s.mode == wire.BlockModeCBC || s.mode == wire.BlockModeECB {
		paddings = []wire.Padding{wire.PaddingPKCS7, wire.PaddingNone}
	}
	s.padding, err = u.pickPadding(u.Choices.Padding, wire.PurposeEncrypt, true, paddings...)
	s.params = wire.Params{wire.TagBlockMode.Of(s.mode), wire.TagPadding.Of(s.padding)}
	if s.mode == wire.BlockModeGCM {
		s.params = append(s.params, wire.TagMACLength.Of(8*gcmTagSize))
	}
	return s, err
}

// hashOf returns zero for no digest.
func hashOf(digest wire.Digest) crypto.Hash {
	return map[wire.Digest]crypto.Hash{
		wire.DigestSHA1: crypto.SHA1, wire.DigestSHA224: crypto.SHA224,
		wire.DigestSHA256: crypto.SHA256, wire.DigestSHA384: crypto.SHA384, wire.DigestSHA512: crypto.SHA512,
	}[digest]
}

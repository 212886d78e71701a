package algorithm

import (
	"crypto"
	_ "crypto/md5" // crypto.Hash.New needs each of these linked in
	_ "crypto/sha1"
	_ "crypto/sha256"
	_ "crypto/sha512"
	"io"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// digests gives zero for NONE.
var digests = map[wire.Digest]crypto.Hash{
	wire.DigestMD5:    crypto.MD5,
	wire.DigestSHA1:   crypto.SHA1,
	wire.DigestSHA224: crypto.SHA224,
	wire.DigestSHA256: crypto.SHA256,
	wire.DigestSHA384: crypto.SHA384,
	wire.DigestSHA512: crypto.SHA512,
}

// choice returns the one value that a request gives to a tag, if the key allows it.
func choice[T ~int32](r Request, tag wire.NumberTag[T], unsupported, incompatible wire.Error) (T, error) {
	values := tag.All(r.Params)
	if len(values) != 1 {
		return 0, unsupported.With("an operation needs one %v, not %d", wire.Tag(tag), len(values))
	}
	if !tag.Has(r.Key.Params, values[0]) {
		return 0, incompatible.With("the key does not allow %v", tag.Of(values[0]))
	}
	return values[0], nil
}

func (r Request) digest() (wire.Digest, error) {
	return choice(r, wire.TagDigest, wire.ErrUnsupportedDigest, wire.ErrIncompatibleDigest)
}

// checkOptionalDigest is for operations that need no digest from the request.
func (r Request) checkOptionalDigest() (err error) {
	if _, named := wire.TagDigest.Get(r.Params); named {
		_, err = r.digest()
	}
	return err
}

// refuse fails a request that asks, by one of the tags, for something that the
// operation would not do. A digest or padding of NONE asks for nothing.
func (r Request) refuse(tags ...wire.Tag) error {
	for _, p := range r.Params {
		none := p == wire.TagDigest.Of(wire.DigestNone) || p == wire.TagPadding.Of(wire.PaddingNone)
		if !none && slices.Contains(tags, p.Tag()) {
			return wire.ErrInvalidTag.With("%v does not apply to this algorithm", p)
		}
	}
	return nil
}

func (r Request) padding() (wire.Padding, error) {
	return choice(r, wire.TagPadding, wire.ErrUnsupportedPaddingMode, wire.ErrIncompatiblePaddingMode)
}

func (r Request) blockMode() (wire.BlockMode, error) {
	return choice(r, wire.TagBlockMode, wire.ErrUnsupportedBlockMode, wire.ErrIncompatibleBlockMode)
}

// nonce returns the caller's nonce, or a random one and the parameter that
// tells the caller of it.
func (r Request) nonce(size int) ([]byte, wire.Params, error) {
	nonce, given := wire.TagNonce.Get(r.Params)
	encrypting := r.Purpose == wire.PurposeEncrypt
	switch {
	case !given && encrypting:
		nonce, err := randomBytes(r.Random, size)
		return nonce, wire.Params{wire.TagNonce.Of(nonce)}, err
	case !given:
		return nil, nil, wire.ErrMissingNonce
	case encrypting && !wire.TagCallerNonce.In(r.Key.Params):
		return nil, nil, wire.ErrCallerNonceProhibited
	case len(nonce) != size:
		return nil, nil, wire.ErrInvalidNonce.With("it has %d bytes, not %d", len(nonce), size)
	}
	return nonce, nil, nil
}

// macSize returns the request's MAC_LENGTH in bytes.
func (r Request) macSize(longest int) (int, error) {
	bits, given := wire.TagMACLength.Get(r.Params)
	least, _ := wire.TagMinMACLength.Get(r.Key.Params)
	switch {
	case !given:
		return 0, wire.ErrMissingMACLength
	case bits%8 != 0, int(bits/8) > longest:
		return 0, wire.ErrUnsupportedMACLength.With("%d bits is not a whole number of bytes up to %d", bits, longest)
	case bits < least:
		return 0, wire.ErrInvalidMACLength.With("the key needs at least %d bits", least)
	}
	return int(bits / 8), nil
}

func checkMinMACLength(params wire.Params, least, most uint32) error {
	bits, given := wire.TagMinMACLength.Get(params)
	switch {
	case !given:
		return wire.ErrMissingMinMACLength
	case bits%8 != 0, bits < least, bits > most:
		return wire.ErrUnsupportedMinMACLength.With("%d is not a multiple of 8 from %d to %d", bits, least, most)
	}
	return nil
}

func randomBytes(random io.Reader, size int) ([]byte, error) {
	b := make([]byte, size)
	_, err := io.ReadFull(random, b)
	return b, err
}

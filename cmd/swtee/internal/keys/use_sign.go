package keys

import (
	"bytes"
	"context"
	"io"

	"github.com/swtee/swtee/apps/keymint/wire"
)

// signingLimit is for the schemes that do not hash their input as it comes.
func (u *Use) signingLimit(s scheme) limit {
	const hashFirst = "sign a digest of the data, or use an EC or RSA key with a --digest"
	switch {
	case u.isCurve25519():
		return limit{maxEd25519, "KeyMint's Ed25519 signs", hashFirst}
	case s.digest != wire.DigestNone || !u.is(wire.AlgorithmRSA):
		return limit{}
	case s.padding == wire.PaddingNone:
		return limit{u.keyBytes(), "without a digest this RSA key signs", hashFirst}
	}
	return limit{u.keyBytes() - pkcs1Overhead, "without a digest this RSA key signs", hashFirst}
}

// Sign writes the signature or the HMAC of what it reads.
func (u *Use) Sign(ctx context.Context, w io.Writer, r io.Reader) error {
	if err := u.needPurpose(wire.PurposeSign); err != nil {
		return err
	}
	s, err := u.signingScheme(true)
	if err != nil {
		return err
	}
	if u.is(wire.AlgorithmHMAC) {
		s.params = append(s.params, wire.TagMACLength.Of(uint32(8*hashOf(s.digest).Size())))
	}
	op, err := u.begin(ctx, wire.PurposeSign, func() (wire.Params, error) {
		most := u.signingLimit(s)
		if most.size == 0 {
			return s.params, nil
		}
		message, err := most.readAll(r)
		r = bytes.NewReader(message)
		return s.params, err
	})
	if err != nil {
		return err
	}
	return op.Stream(ctx, w, r)
}

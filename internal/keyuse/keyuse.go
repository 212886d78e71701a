// Package keyuse streams data through one of keystore's keys. It chooses the
// digest, padding and mode from what the key allows, and authenticates the user at
// the moment that the key needs.
package keyuse

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"io"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/usage"
)

// A Use is a user's key, and how the user authenticates for it.
type Use struct {
	Keystore *keystore.Client
	User     gatekeeper.UID
	Key      keystore.Key
	Auth     Auth
}

// SignOptions override what the key would usually get.
type SignOptions struct {
	Digest string // by name, such as "sha256"
	PSS    bool
}

// begin starts the operation. A key with a timeout needs the authentication before
// that, and any other after it, for the operation's challenge. It calls params only
// once it has the credential, since both may come from the same input.
func (u *Use) begin(ctx context.Context, purpose wire.Purpose, params func() (wire.Params, error)) (*keystore.Operation, error) {
	_, bound := wire.TagUserAuthType.Get(u.Key.Params())
	_, timed := wire.TagAuthTimeout.Get(u.Key.Params())
	perOperation := bound && !timed
	authenticate, err := u.authenticator(ctx, perOperation)
	if err != nil {
		return nil, err
	}
	if !perOperation {
		if err := authenticate(0); err != nil {
			return nil, err
		}
	}
	chosen, err := params()
	if err != nil {
		return nil, err
	}
	op, err := u.Keystore.Begin(ctx, u.User, u.Key.Alias, purpose, chosen)
	if errors.Is(err, wire.ErrIncompatibleDigest) || errors.Is(err, wire.ErrIncompatiblePaddingMode) {
		return nil, remedy.With(err, "`swtee key show` lists the digests and paddings that a key allows")
	}
	if err != nil {
		return nil, err
	}
	if perOperation {
		if err := authenticate(op.Challenge); err != nil {
			op.Abort(ctx)
			return nil, err
		}
	}
	return op, nil
}

// preferred returns the first of the choices that the key allows, or else the
// first, for KeyMint to refuse.
func preferred[T ~int32](key wire.Params, tag wire.NumberTag[T], choices ...T) T {
	for _, choice := range choices {
		if tag.Has(key, choice) {
			return choice
		}
	}
	return choices[0]
}

func (u *Use) is(algorithm wire.Algorithm) bool {
	return wire.TagAlgorithm.Has(u.Key.Params(), algorithm)
}

func hashOfDigest(digest wire.Digest) crypto.Hash {
	return map[wire.Digest]crypto.Hash{
		wire.DigestMD5: crypto.MD5, wire.DigestSHA1: crypto.SHA1, wire.DigestSHA224: crypto.SHA224,
		wire.DigestSHA256: crypto.SHA256, wire.DigestSHA384: crypto.SHA384, wire.DigestSHA512: crypto.SHA512,
	}[digest]
}

func (u *Use) usualDigest(tag wire.NumberTag[wire.Digest]) wire.Digest {
	return preferred(u.Key.Params(), tag, wire.DigestSHA256, wire.DigestSHA512, wire.DigestSHA384, wire.DigestSHA224, wire.DigestSHA1, wire.DigestNone)
}

func (u *Use) signDigest(name string) (wire.Digest, error) {
	if name != "" {
		return usage.Choose("digest", name, map[string]wire.Digest{
			"none": wire.DigestNone, "sha1": wire.DigestSHA1, "sha224": wire.DigestSHA224,
			"sha256": wire.DigestSHA256, "sha384": wire.DigestSHA384, "sha512": wire.DigestSHA512,
		})
	}
	if wire.TagECCurve.Has(u.Key.Params(), wire.Curve25519) {
		return wire.DigestNone, nil
	}
	return u.usualDigest(wire.TagDigest), nil
}

func (u *Use) signParams(options SignOptions) (wire.Params, error) {
	if options.PSS && !u.is(wire.AlgorithmRSA) {
		return nil, usage.Errorf("--pss is for an RSA key")
	}
	digest, err := u.signDigest(options.Digest)
	if err != nil {
		return nil, err
	}
	params := wire.Params{wire.TagDigest.Of(digest)}
	switch {
	case options.PSS:
		params = append(params, wire.TagPadding.Of(wire.PaddingPSS))
	case u.is(wire.AlgorithmRSA):
		params = append(params, wire.TagPadding.Of(preferred(u.Key.Params(), wire.TagPadding, wire.PaddingPKCS1Sign, wire.PaddingPSS)))
	case u.is(wire.AlgorithmHMAC) && digest != wire.DigestNone:
		params = append(params, wire.TagMACLength.Of(uint32(8*hashOfDigest(digest).Size())))
	}
	return params, nil
}

// Sign writes the signature or the HMAC of what it reads.
func (u *Use) Sign(ctx context.Context, w io.Writer, r io.Reader, options SignOptions) error {
	op, err := u.begin(ctx, wire.PurposeSign, func() (wire.Params, error) { return u.signParams(options) })
	if err != nil {
		return err
	}
	return op.Stream(ctx, w, r)
}

// cipherParams returns the safest mode that the key allows, and the size of the
// nonce that goes before the ciphertext.
func (u *Use) cipherParams() (_ wire.Params, nonceSize int) {
	key := u.Key.Params()
	if u.is(wire.AlgorithmRSA) {
		params := wire.Params{wire.TagPadding.Of(wire.PaddingOAEP), wire.TagDigest.Of(u.usualDigest(wire.TagDigest))}
		if _, named := wire.TagRSAOAEPMGFDigest.Get(key); named {
			params = append(params, wire.TagRSAOAEPMGFDigest.Of(u.usualDigest(wire.TagRSAOAEPMGFDigest)))
		}
		return params, 0
	}
	mode := preferred(key, wire.TagBlockMode, wire.BlockModeGCM, wire.BlockModeCBC, wire.BlockModeCTR, wire.BlockModeECB)
	padding := wire.PaddingNone
	if mode == wire.BlockModeCBC || mode == wire.BlockModeECB {
		padding = preferred(key, wire.TagPadding, wire.PaddingPKCS7, wire.PaddingNone)
	}
	params := wire.Params{wire.TagBlockMode.Of(mode), wire.TagPadding.Of(padding)}
	switch {
	case !u.is(wire.AlgorithmAES) && !u.is(wire.AlgorithmTripleDES), mode == wire.BlockModeECB:
		return params, 0
	case mode == wire.BlockModeGCM:
		return append(params, wire.TagMACLength.Of(128)), 12
	case u.is(wire.AlgorithmTripleDES):
		return params, 8
	}
	return params, 16
}

// Encrypt writes the nonce, if the mode has one, and then the ciphertext.
func (u *Use) Encrypt(ctx context.Context, w io.Writer, r io.Reader) error {
	params, _ := u.cipherParams()
	if u.is(wire.AlgorithmRSA) {
		return u.encryptToPublicKey(w, r, params)
	}
	op, err := u.begin(ctx, wire.PurposeEncrypt, func() (wire.Params, error) { return params, nil })
	if err != nil {
		return err
	}
	nonce, _ := wire.TagNonce.Get(op.Params)
	if _, err := w.Write(nonce); err != nil {
		return err
	}
	return op.Stream(ctx, w, r)
}

// encryptToPublicKey needs no KeyMint, which leaves public-key work to its callers.
func (u *Use) encryptToPublicKey(w io.Writer, r io.Reader, params wire.Params) error {
	key, err := u.Key.PublicKey()
	if err != nil {
		return err
	}
	digest, _ := wire.TagDigest.Get(params)
	options := &rsa.OAEPOptions{Hash: hashOfDigest(digest), MGFHash: crypto.SHA1}
	if mgf, ok := wire.TagRSAOAEPMGFDigest.Get(params); ok {
		options.MGFHash = hashOfDigest(mgf)
	}
	public, ok := key.(*rsa.PublicKey)
	allowsOAEP := wire.TagPurpose.Has(u.Key.Params(), wire.PurposeDecrypt) && wire.TagPadding.Has(u.Key.Params(), wire.PaddingOAEP)
	if !ok || options.Hash == 0 || u.Key.Lost || !allowsOAEP {
		return remedy.With(fmt.Errorf("%q could not decrypt the result", u.Key.Alias), "use a key that is not lost, and that allows DECRYPT with RSA_OAEP")
	}
	limit := public.Size() - 2*options.Hash.Size() - 2
	message, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return err
	}
	if len(message) > limit {
		return remedy.With(fmt.Errorf("this RSA key encrypts at most %d bytes", limit), "use an AES key for more")
	}
	sealed, err := rsa.EncryptOAEPWithOptions(rand.Reader, public, message, options)
	if err != nil {
		return err
	}
	_, err = w.Write(sealed)
	return err
}

// Decrypt undoes Encrypt. If it fails, what it has written is not authentic and
// must be thrown away.
func (u *Use) Decrypt(ctx context.Context, w io.Writer, r io.Reader) error {
	const hint = "the input is damaged, or was encrypted with another key; nothing was written"
	op, err := u.begin(ctx, wire.PurposeDecrypt, func() (wire.Params, error) {
		params, nonceSize := u.cipherParams()
		if nonceSize == 0 {
			return params, nil
		}
		nonce := make([]byte, nonceSize)
		if _, err := io.ReadFull(r, nonce); err != nil {
			return nil, remedy.With(fmt.Errorf("reading the nonce: %w", err), hint)
		}
		return append(params, wire.TagNonce.Of(nonce)), nil
	})
	if err != nil {
		return err
	}
	err = op.Stream(ctx, w, r)
	if errors.Is(err, wire.ErrVerificationFailed) || errors.Is(err, wire.ErrInvalidInputLength) {
		return remedy.With(err, hint)
	}
	return err
}

// NoteSpentUse adds to the error of a failed command that it has cost the key one of
// its limited uses, if it has.
func (u *Use) NoteSpentUse(ctx context.Context, failure error) error {
	limit, limited := wire.TagUsageCountLimit.Get(u.Key.Params())
	if !limited {
		return failure
	}
	now, err := u.Keystore.Get(ctx, u.User, u.Key.Alias)
	if err != nil || now.Uses == u.Key.Uses {
		return failure
	}
	return fmt.Errorf("%w; the key's use was counted all the same, and %d of %d are left", failure, limit-min(limit, now.Uses), limit)
}

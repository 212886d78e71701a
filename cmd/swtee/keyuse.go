package main

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/input"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/usage"
	"github.com/swtee/swtee/internal/userfile"
)

// A keyUse is one run of sign, encrypt or decrypt.
type keyUse struct {
	*keyCLI
	in, out, digest string
	pss             bool
	proof           keyProof
	key             keystore.Key
}

func (k *keyCLI) useCommands() []*cobra.Command {
	u := &keyUse{keyCLI: k}
	sign := k.command("sign ALIAS", `Sign data, or compute its HMAC

The signature is binary, as `+"`openssl dgst -verify`"+` takes it.`,
		examples("swtee key sign release --in app.tar --out app.sig"), u.run(u.sign, userfile.Shared))
	sign.Flags().StringVar(&u.digest, "digest", "", "none, sha1, sha224, sha256, sha384 or sha512 (default sha256, if the key allows it)")
	sign.Flags().BoolVar(&u.pss, "pss", false, "for RSA: PSS in place of PKCS #1 v1.5")
	commands := []*cobra.Command{
		sign,
		k.command("encrypt ALIAS", `Encrypt data

AES gives the nonce, the ciphertext and the GCM tag. RSA gives one OAEP block.`,
			examples("swtee key encrypt vault < notes > notes.enc"), u.run(u.encrypt, userfile.Shared)),
		k.command("decrypt ALIAS", "Decrypt data\n\nNothing is written unless all of it is good.",
			examples("swtee key decrypt vault --in notes.enc"), u.run(u.decrypt, userfile.Private)),
	}
	for _, command := range commands {
		command.Flags().StringVar(&u.in, "in", "-", "the `file` to read")
		command.Flags().StringVarP(&u.out, "out", "o", "-", "the `file` to write")
		u.proof.add(command)
	}
	return commands
}

func (u *keyUse) run(use func(context.Context, io.Writer, io.Reader) error, perm fs.FileMode) func(context.Context, []string) error {
	return func(ctx context.Context, args []string) (err error) {
		if u.key, err = u.keystore().Get(ctx, u.user, args[0]); err != nil {
			return err
		}
		var source io.Reader = u.stdin
		if u.in != "-" {
			file, err := os.Open(u.in)
			if err != nil {
				return remedy.With(err, "name a file that you can read with --in")
			}
			defer file.Close()
			source = file
		}
		return u.output(u.out, perm, func(w io.Writer) error { return use(ctx, w, input.WithContext(ctx, source)) })
	}
}

// begin starts the operation. A key with a timeout needs its proof before that,
// and any other after it, for the operation's challenge.
func (u *keyUse) begin(ctx context.Context, purpose wire.Purpose, params func() (wire.Params, error)) (*keystore.Operation, error) {
	_, bound := wire.TagUserAuthType.Get(u.key.Params())
	_, timed := wire.TagAuthTimeout.Get(u.key.Params())
	perOperation := bound && !timed
	prove, err := u.prover(ctx, perOperation)
	if err == nil && !perOperation {
		err = prove(0)
	}
	if err != nil {
		return nil, err
	}
	chosen, err := params()
	if err != nil {
		return nil, err
	}
	op, err := u.keystore().Begin(ctx, u.user, u.key.Alias, purpose, chosen)
	if errors.Is(err, wire.ErrIncompatibleDigest) || errors.Is(err, wire.ErrIncompatiblePaddingMode) {
		return nil, remedy.With(err, "`swtee key show` lists the digests and paddings that a key allows")
	}
	if err == nil && perOperation {
		if err = prove(op.Challenge); err != nil {
			op.Abort(ctx)
		}
	}
	return op, err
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

func (u *keyUse) is(algorithm wire.Algorithm) bool {
	return wire.TagAlgorithm.Has(u.key.Params(), algorithm)
}

func hashOfDigest(digest wire.Digest) crypto.Hash {
	return map[wire.Digest]crypto.Hash{
		wire.DigestMD5: crypto.MD5, wire.DigestSHA1: crypto.SHA1, wire.DigestSHA224: crypto.SHA224,
		wire.DigestSHA256: crypto.SHA256, wire.DigestSHA384: crypto.SHA384, wire.DigestSHA512: crypto.SHA512,
	}[digest]
}

func (u *keyUse) usualDigest(tag wire.NumberTag[wire.Digest]) wire.Digest {
	return preferred(u.key.Params(), tag, wire.DigestSHA256, wire.DigestSHA512, wire.DigestSHA384, wire.DigestSHA224, wire.DigestSHA1, wire.DigestNone)
}

func (u *keyUse) signParams() (_ wire.Params, err error) {
	digest := u.usualDigest(wire.TagDigest)
	if u.digest != "" {
		digest, err = usage.Choose("digest", u.digest, map[string]wire.Digest{
			"none": wire.DigestNone, "sha1": wire.DigestSHA1, "sha224": wire.DigestSHA224,
			"sha256": wire.DigestSHA256, "sha384": wire.DigestSHA384, "sha512": wire.DigestSHA512,
		})
	} else if wire.TagECCurve.Has(u.key.Params(), wire.Curve25519) {
		digest = wire.DigestNone
	}
	params := wire.Params{wire.TagDigest.Of(digest)}
	switch {
	case u.pss && !u.is(wire.AlgorithmRSA):
		return nil, usage.Errorf("--pss is for an RSA key")
	case u.pss:
		params = append(params, wire.TagPadding.Of(wire.PaddingPSS))
	case u.is(wire.AlgorithmRSA):
		params = append(params, wire.TagPadding.Of(preferred(u.key.Params(), wire.TagPadding, wire.PaddingPKCS1Sign, wire.PaddingPSS)))
	case u.is(wire.AlgorithmHMAC) && digest != wire.DigestNone:
		params = append(params, wire.TagMACLength.Of(uint32(8*hashOfDigest(digest).Size())))
	}
	return params, err
}

func (u *keyUse) sign(ctx context.Context, w io.Writer, r io.Reader) error {
	op, err := u.begin(ctx, wire.PurposeSign, u.signParams)
	if err != nil {
		return err
	}
	return op.Stream(ctx, w, r)
}

// cipherParams returns the safest mode that the key allows, and the size of the
// nonce that goes before the ciphertext.
func (u *keyUse) cipherParams() (_ wire.Params, nonceSize int) {
	key := u.key.Params()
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

func (u *keyUse) encrypt(ctx context.Context, w io.Writer, r io.Reader) error {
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
func (u *keyUse) encryptToPublicKey(w io.Writer, r io.Reader, params wire.Params) error {
	key, err := u.key.PublicKey()
	if err != nil {
		return err
	}
	digest, _ := wire.TagDigest.Get(params)
	options := &rsa.OAEPOptions{Hash: hashOfDigest(digest), MGFHash: crypto.SHA1}
	if mgf, ok := wire.TagRSAOAEPMGFDigest.Get(params); ok {
		options.MGFHash = hashOfDigest(mgf)
	}
	public, ok := key.(*rsa.PublicKey)
	if all := u.key.Params(); !ok || options.Hash == 0 || u.key.Lost || !wire.TagPurpose.Has(all, wire.PurposeDecrypt) || !wire.TagPadding.Has(all, wire.PaddingOAEP) {
		return remedy.With(fmt.Errorf("%q could not decrypt the result", u.key.Alias), "use a key that is not lost, and that allows DECRYPT with RSA_OAEP")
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
	if err == nil {
		_, err = w.Write(sealed)
	}
	return err
}

func (u *keyUse) decrypt(ctx context.Context, w io.Writer, r io.Reader) error {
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

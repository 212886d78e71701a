package keystore

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"

	"filippo.io/mldsa"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
)

// A Signer is an EC, RSA, Ed25519 or ML-DSA key as a [crypto.Signer] and a
// [crypto.MessageSigner], for crypto/x509, crypto/tls and the like.
type Signer struct {
	// Authenticate, if set, is called with each operation's challenge. A key
	// that needs a token for each operation needs it.
	Authenticate func(ctx context.Context, challenge uint64) error

	ctx    context.Context
	client *Client
	user   gatekeeper.UID
	alias  string
	public crypto.PublicKey
}

// Signer returns a key as a signer. The context covers every signature, since
// [crypto.Signer] takes none.
func (c *Client) Signer(ctx context.Context, user gatekeeper.UID, alias string) (*Signer, error) {
	key, err := c.Get(ctx, user, alias)
	if err != nil {
		return nil, err
	}
	public, err := key.PublicKey()
	if err != nil {
		return nil, err
	}
	return &Signer{ctx: ctx, client: c, user: user, alias: alias, public: public}, nil
}

// Public returns the public key.
func (s *Signer) Public() crypto.PublicKey { return s.public }

type hashName struct {
	digest wire.Digest
	oid    asn1.ObjectIdentifier
}

var hashNames = map[crypto.Hash]hashName{
	0:             {wire.DigestNone, nil},
	crypto.SHA1:   {wire.DigestSHA1, asn1.ObjectIdentifier{1, 3, 14, 3, 2, 26}},
	crypto.SHA224: {wire.DigestSHA224, asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 2, 4}},
	crypto.SHA256: {wire.DigestSHA256, asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 2, 1}},
	crypto.SHA384: {wire.DigestSHA384, asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 2, 2}},
	crypto.SHA512: {wire.DigestSHA512, asn1.ObjectIdentifier{2, 16, 840, 1, 101, 3, 4, 2, 3}},
}

// describe names the hash and, for RSA, the padding that opts ask for.
func (s *Signer) describe(opts crypto.SignerOpts) (name hashName, padding wire.Padding, _ error) {
	var hash crypto.Hash
	if opts != nil {
		hash = opts.HashFunc()
	}
	name, known := hashNames[hash]
	if !known {
		return name, 0, fmt.Errorf("KeyMint has no %v", hash)
	}
	switch s.public.(type) {
	case ed25519.PublicKey:
		if variant, ok := opts.(*ed25519.Options); hash != 0 || ok && variant.Context != "" {
			return name, 0, errors.New("KeyMint has plain Ed25519 only")
		}
	case *mldsa.PublicKey:
		if options, ok := opts.(*mldsa.Options); hash != 0 || ok && options != nil && options.Context != "" {
			return name, 0, errors.New("KeyMint has pure ML-DSA only, with no context")
		}
	case *rsa.PublicKey:
		pss, ok := opts.(*rsa.PSSOptions)
		if !ok {
			return name, wire.PaddingPKCS1Sign, nil
		}
		if hash == 0 || pss.SaltLength > 0 && pss.SaltLength != hash.Size() {
			return name, 0, errors.New("KeyMint's PSS needs a hash, and a salt of the same length")
		}
		return name, wire.PaddingPSS, nil
	}
	return name, 0, nil
}

// Sign signs a digest, so the key must allow [wire.DigestNone]. KeyMint cannot
// make a PSS signature from a digest; use SignMessage for that.
func (s *Signer) Sign(_ io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	name, padding, err := s.describe(opts)
	switch {
	case err != nil:
		return nil, err
	case name.oid != nil && len(digest) != opts.HashFunc().Size():
		return nil, fmt.Errorf("a %v digest does not have %d bytes", opts.HashFunc(), len(digest))
	case padding == wire.PaddingPSS:
		return nil, errors.New("KeyMint makes a PSS signature only from the message: use SignMessage")
	case padding == wire.PaddingPKCS1Sign && name.oid != nil:
		digest, err = asn1.Marshal(struct { // DigestInfo, of RFC 8017
			Algorithm pkix.AlgorithmIdentifier
			Digest    []byte
		}{pkix.AlgorithmIdentifier{Algorithm: name.oid, Parameters: asn1.NullRawValue}, digest})
		if err != nil {
			return nil, err
		}
	}
	return s.sign(digest, wire.DigestNone, padding)
}

// SignMessage has KeyMint hash the message and sign it.
func (s *Signer) SignMessage(_ io.Reader, message []byte, opts crypto.SignerOpts) ([]byte, error) {
	name, padding, err := s.describe(opts)
	if err != nil {
		return nil, err
	}
	return s.sign(message, name.digest, padding)
}

func (s *Signer) sign(input []byte, digest wire.Digest, padding wire.Padding) ([]byte, error) {
	params := wire.Params{wire.TagDigest.Of(digest)}
	if padding != 0 {
		params = append(params, wire.TagPadding.Of(padding))
	}
	op, err := s.client.Begin(s.ctx, s.user, s.alias, wire.PurposeSign, params)
	if err != nil {
		return nil, err
	}
	defer op.Abort(s.ctx)
	if s.Authenticate != nil {
		if err := s.Authenticate(s.ctx, op.Challenge); err != nil {
			return nil, err
		}
	}
	return op.Finish(s.ctx, input, nil)
}

package ta

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"slices"

	"github.com/swtee/swtee/apps/keymint/internal/algorithm"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/tee/authtoken"
)

const (
	transportKeySize = 32
	wrapNonceSize    = 12
	wrapTagSize      = 16
)

func (t *TA) importWrappedKey(ctx context.Context, r wire.ImportWrappedKeyRequest) (none wire.Reply[wire.CreatedKey], _ error) {
	var wrapped wire.WrappedKey
	if err := wrapped.UnmarshalBinary(r.Wrapped); err != nil {
		return none, wire.ErrInvalidArgument.With("the wrapped key: %w", err)
	}
	format, params, err := wrapped.Described()
	switch {
	case err != nil:
		return none, wire.ErrInvalidArgument.With("the wrapped key's description: %w", err)
	case len(r.MaskingKey) != transportKeySize, len(wrapped.Nonce) != wrapNonceSize, len(wrapped.Tag) != wrapTagSize:
		return none, wire.ErrInvalidArgument.With("the mask has %d bytes, the nonce %d and the tag %d", transportKeySize, wrapNonceSize, wrapTagSize)
	}
	data, err := t.unwrap(ctx, r, wrapped)
	defer clear(data)
	if err != nil {
		return none, err
	}
	// A description has no place for the dates that a certificate needs.
	params = append(fillSIDs(params, r), wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(wire.NoExpiry))
	return reply(t.adopt(ctx, nil, wire.ImportKeyRequest{Params: params, Format: format, Data: data}, wire.OriginSecurelyImported))
}

func (t *TA) unwrap(ctx context.Context, r wire.ImportWrappedKeyRequest, wrapped wire.WrappedKey) ([]byte, error) {
	boot := t.bootState()
	key, err := t.open(ctx, boot, r.WrappingBlob, r.Params)
	if err != nil {
		return nil, err
	}
	defer clear(key.Material)
	decryption, err := algorithm.BeginUnwrap(key.Key, r.Params)
	if err != nil {
		return nil, err
	}
	op, err := t.admitWithoutToken(boot, key)
	if err != nil {
		return nil, err
	}
	if _, err := decryption.Update(wrapped.TransportKey); err != nil {
		return nil, err
	}
	// One answer for both layers, so that this call is no padding oracle for the first.
	transport, err := decryption.Finish(nil)
	defer clear(transport)
	if err != nil || len(transport) != transportKeySize {
		return nil, wire.ErrVerificationFailed
	}
	subtle.XORBytes(transport, transport, r.MaskingKey)
	data, err := openWrapped(transport, wrapped)
	if err != nil {
		return nil, wire.ErrVerificationFailed
	}
	return data, op.mayRelease(ctx)
}

func openWrapped(transport []byte, wrapped wire.WrappedKey) ([]byte, error) {
	block, err := aes.NewCipher(transport)
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		return nil, err
	}
	return aead.Open(nil, wrapped.Nonce, slices.Concat(wrapped.Key, wrapped.Tag), wrapped.Description)
}

// fillSIDs replaces the kinds of authenticator that the wrapper named with this
// device's SIDs. The password's serves for both: a biometric's token carries it too.
func fillSIDs(params wire.Params, r wire.ImportWrappedKeyRequest) wire.Params {
	for i := range params {
		switch kinds, isSID := wire.TagUserSecureID.Get(params[i : i+1]); {
		case !isSID:
		case authtoken.Type(kinds)&authtoken.Password != 0:
			params[i] = wire.TagUserSecureID.Of(authtoken.SID(r.PasswordSID))
		case authtoken.Type(kinds)&authtoken.Fingerprint != 0:
			params[i] = wire.TagUserSecureID.Of(authtoken.SID(r.BiometricSID))
		}
	}
	return params
}

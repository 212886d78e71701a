package keys

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"io"
	"math/big"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

// encryptRSA needs no KeyMint, which leaves public-key work to its callers.
func (u *Use) encryptRSA(w io.Writer, r io.Reader) error {
	key, err := u.Key.PublicKey()
	if err != nil {
		return err
	}
	public, ok := key.(*rsa.PublicKey)
	if !ok || u.Key.Lost || u.needPurpose(wire.PurposeEncrypt, wire.PurposeDecrypt) != nil {
		return ipc.WithHint(fmt.Errorf("%q could not decrypt the result", u.Key.Alias), "use a key that is not lost, and that has the --purpose decrypt")
	}
	s, err := u.rsaCipherScheme()
	if err != nil {
		return err
	}
	most := limit{public.Size(), "this RSA key encrypts", "use an AES key for more"}
	encrypt := func(message []byte) ([]byte, error) { return rawRSA(public, message) }
	switch s.padding {
	case wire.PaddingOAEP:
		options := &rsa.OAEPOptions{Hash: hashOf(s.digest), MGFHash: hashOf(s.mask)}
		most.size -= 2*options.Hash.Size() + 2
		encrypt = func(message []byte) ([]byte, error) {
			return rsa.EncryptOAEPWithOptions(rand.Reader, public, message, options)
		}
	case wire.PaddingPKCS1Encrypt:
		most.size -= pkcs1Overhead
		encrypt = func(message []byte) ([]byte, error) {
			return rsa.EncryptPKCS1v15(rand.Reader, public, message) //nolint:staticcheck // weak, but what many apps use
		}
	default:
	}
	if most.size < 0 {
		return ipc.WithHint(fmt.Errorf("the key is too small for OAEP with %v", s.digest), "choose a shorter --digest")
	}
	message, err := most.readAll(r)
	if err != nil {
		return err
	}
	sealed, err := encrypt(message)
	if err != nil {
		return err
	}
	_, err = w.Write(sealed)
	return err
}

// rawRSA is the public operation without a padding, which crypto/rsa does not offer.
func rawRSA(public *rsa.PublicKey, input []byte) ([]byte, error) {
	number := new(big.Int).SetBytes(input)
	if number.Cmp(public.N) >= 0 {
		return nil, ipc.WithHint(errors.New("as a number, the input is not less than the key's modulus"), "use a --padding, or a shorter input")
	}
	return number.Exp(number, big.NewInt(int64(public.E)), public.N).FillBytes(make([]byte, public.Size())), nil
}

func (u *Use) decryptRSA(ctx context.Context, w io.Writer, r io.Reader) error {
	if err := u.needPurpose(wire.PurposeDecrypt); err != nil {
		return err
	}
	s, err := u.rsaCipherScheme()
	if err != nil {
		return err
	}
	var sealed []byte
	op, err := u.begin(ctx, wire.PurposeDecrypt, func() (_ wire.Params, err error) {
		const whole = "the input is damaged, or was encrypted to another key"
		isRaw := s.padding == wire.PaddingNone
		if r, err = u.ciphertext(r, func(size int) bool { return isRaw && size <= u.keyBytes() }); err != nil {
			return nil, err
		}
		sealed, err = limit{u.keyBytes(), "this RSA key decrypts", whole}.readAll(r)
		if err == nil && len(sealed) < u.keyBytes() && !isRaw {
			return nil, ipc.WithHint(fmt.Errorf("the input has %d bytes, and this RSA key's ciphertext has %d", len(sealed), u.keyBytes()),
				"the key was not used; "+whole)
		}
		return s.params, err
	})
	if err != nil {
		return err
	}
	err = op.Stream(ctx, w, bytes.NewReader(sealed))
	if errors.Is(err, wire.ErrUnknown) { // KeyMint's one code for every bad padding
		return ipc.WithHint(fmt.Errorf("the input does not decrypt with %v: %w", s.padding, err),
			"the input is damaged, or was made with another key, --padding or --digest; Android's apps usually need --mgf-digest sha1, or --padding pkcs1")
	}
	return err
}

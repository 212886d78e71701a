package keys

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/ipc"
)

const badCiphertext = "the input is damaged, or was encrypted with another key, --mode, --padding or associated data; nothing was written"

func (u *Use) nonceSize(mode wire.BlockMode) int {
	switch {
	case mode == wire.BlockModeECB:
		return 0
	case mode == wire.BlockModeGCM:
		return 12
	case u.is(wire.AlgorithmTripleDES):
		return 8
	}
	return 16
}

// Encrypt writes the nonce, if the mode has one, and then the ciphertext.
func (u *Use) Encrypt(ctx context.Context, w io.Writer, r io.Reader) error {
	if u.is(wire.AlgorithmRSA) {
		return u.encryptRSA(w, r)
	}
	return u.runBlockCipher(ctx, wire.PurposeEncrypt, w, r)
}

// Decrypt undoes Encrypt. If it fails, what it has written is not authentic and
// must be thrown away.
func (u *Use) Decrypt(ctx context.Context, w io.Writer, r io.Reader) error {
	if u.is(wire.AlgorithmRSA) {
		return u.decryptRSA(ctx, w, r)
	}
	err := u.runBlockCipher(ctx, wire.PurposeDecrypt, w, r)
	if errors.Is(err, wire.ErrVerificationFailed) || errors.Is(err, wire.ErrInvalidInputLength) || errors.Is(err, wire.ErrInvalidArgument) {
		return ipc.WithHint(err, badCiphertext)
	}
	return err
}

func (u *Use) checkIV(purpose wire.Purpose, mode wire.BlockMode) error {
	switch size := u.nonceSize(mode); {
	case size == 0:
		return usage.Errorf("%v has no --iv", mode)
	case size != len(u.Choices.IV):
		return usage.Errorf("an --iv for %v with this key has %d bytes, not %d", mode, size, len(u.Choices.IV))
	case purpose == wire.PurposeEncrypt && !wire.TagCallerNonce.In(u.Key.Params()):
		return ipc.WithHint(fmt.Errorf("the key does not let its caller choose the IV (%s)", wire.ErrCallerNonceProhibited.Name()),
			"leave out --iv, or make a key with --caller-iv")
	}
	return nil
}

func (u *Use) runBlockCipher(ctx context.Context, purpose wire.Purpose, w io.Writer, r io.Reader) error {
	if err := u.needPurpose(purpose); err != nil {
		return err
	}
	s, err := u.blockCipherScheme()
	if err != nil {
		return err
	}
	if u.Choices.IV != nil {
		if err := u.checkIV(purpose, s.mode); err != nil {
			return err
		}
		s.params = append(s.params, wire.TagNonce.Of(u.Choices.IV))
	}
	op, err := u.begin(ctx, purpose, func() (wire.Params, error) {
		most := limit{MaxGCM, "GCM in KeyMint encrypts", "split the data, or use a key with --mode ctr or cbc, which has no limit"}
		if purpose == wire.PurposeDecrypt {
			most = limit{MaxGCM + gcmTagSize, "after the nonce, GCM in KeyMint decrypts", "check that this is the right file"}
			decoded, err := u.ciphertext(r, func(size int) bool {
				// Without a tag or a padding, any bytes decrypt.
				return s.mode == wire.BlockModeCTR || s.mode != wire.BlockModeGCM && s.padding == wire.PaddingNone && size%u.nonceSize(wire.BlockModeCBC) == 0
			})
			if err != nil {
				return nil, err
			}
			r = decoded
		}
		if size := u.nonceSize(s.mode); purpose == wire.PurposeDecrypt && size > 0 && u.Choices.IV == nil {
			nonce := make([]byte, size)
			if _, err := io.ReadFull(r, nonce); err != nil {
				return nil, ipc.WithHint(fmt.Errorf("reading the nonce, which is the first %d bytes: %w", size, err), badCiphertext)
			}
			s.params = append(s.params, wire.TagNonce.Of(nonce))
		}
		if s.mode != wire.BlockModeGCM {
			return s.params, nil
		}
		text, err := most.readAll(r)
		r = bytes.NewReader(text)
		return s.params, err
	})
	if err != nil {
		return err
	}
	defer op.Abort(ctx)
	chosenNonce, _ := wire.TagNonce.Get(op.Params)
	if _, err := w.Write(chosenNonce); err != nil {
		return err
	}
	if err := op.UpdateAAD(ctx, u.Choices.AAD); err != nil {
		return err
	}
	return op.Stream(ctx, w, r)
}

package keys

import (
	"context"
	"fmt"
	"io"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
)

// A Use is a user's key, how it is to be used, and how the user authenticates for it.
type Use struct {
	Keystore *keystore.Client
	User     gatekeeper.UID
	Key      keystore.Key
	Choices  Choices
	Auth     Auth
	// Note, if set, is told how an input that might surprise was read.
	Note func(string)
}

// begin starts the operation. A key with a timeout needs the authentication before
// that, and any other after it, for the operation's challenge. It calls prepare only
// once it has the credential, since that comes first if both read the same input.
func (u *Use) begin(ctx context.Context, purpose wire.Purpose, prepare func() (wire.Params, error)) (*keystore.Operation, error) {
	_, bound := wire.TagUserAuthType.Get(u.Key.Params())
	_, timed := wire.TagAuthTimeout.Get(u.Key.Params())
	perOperation := bound && !timed
	authenticate, err := u.authenticator(ctx, perOperation)
	if err != nil {
		return nil, err
	}
	params, err := prepare()
	if err != nil {
		return nil, err
	}
	if !perOperation {
		if err := authenticate(0); err != nil {
			return nil, err
		}
	}
	op, err := u.Keystore.Begin(ctx, u.User, u.Key.Alias, purpose, params)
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

// needPurpose refuses a key that has neither a purpose nor any that implies it.
func (u *Use) needPurpose(purposes ...wire.Purpose) error {
	for _, purpose := range purposes {
		if wire.TagPurpose.Has(u.Key.Params(), purpose) {
			return nil
		}
	}
	return ipc.WithHint(fmt.Errorf("the key is not for %v (%s)", purposes[0], wire.ErrIncompatiblePurpose.Name()),
		hint.Command(u.User, "key show")+" lists a key's purposes; they are fixed when it is generated or imported, with --purpose")
}

func (u *Use) is(algorithm wire.Algorithm) bool {
	return wire.TagAlgorithm.Has(u.Key.Params(), algorithm)
}

func (u *Use) isCurve25519() bool { return wire.TagECCurve.Has(u.Key.Params(), wire.Curve25519) }

// hashesByItself reports whether the key signs the message, and takes no digest.
func (u *Use) hashesByItself() bool { return u.isCurve25519() || u.is(wire.AlgorithmMLDSA) }

// keyBytes is the size of an RSA key's modulus, or of an EC key's field.
func (u *Use) keyBytes() int {
	bits, _ := wire.TagKeySize.Get(u.Key.Params())
	return int(bits+7) / 8
}

// A limit is the most input that an operation takes. The zero limit is none.
type limit struct {
	size        int
	subject     string // such as "Ed25519 signs"
	alternative string
}

// readAll returns the whole input, if that is within the limit.
func (l limit) readAll(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(l.size)+1))
	if len(data) <= l.size {
		return data, err
	}
	size := fmt.Sprint(l.size, " bytes")
	if l.size >= MaxGCM && l.size < 2*MaxGCM {
		size += fmt.Sprintf(" (%d MiB of text)", MaxGCM>>20)
	}
	return nil, ipc.WithHint(fmt.Errorf("the input is too large: %s at most %s", l.subject, size), fmt.Sprintf("the key was not used; %s", l.alternative))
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

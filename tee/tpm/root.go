package tpm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/ipc"
)

// A Root is a root secret with its binding. Its methods change how the secret is
// protected, and never the secret. They change nothing in the TPM, so a change
// takes effect when the caller stores Binding. It is not safe for concurrent use.
type Root struct {
	Secret  Secret
	Binding Binding

	opts      Options
	recovered *RecoveryCopy // the one that was opened, if the TPM did not give the secret
}

// NewRoot is [Enroll].
func NewRoot(t transport.TPM, opts Options) (*Root, error) {
	binding, secret, err := Enroll(t, opts)
	if err != nil {
		return nil, err
	}
	return &Root{Secret: secret, Binding: binding, opts: opts}, nil
}

// OpenRoot is [Derive]. If the PCRs have the values that b expected, the new
// Binding accepts only those.
func OpenRoot(t transport.TPM, b Binding, opts Options) (*Root, error) {
	if err := b.validate(); err != nil {
		return nil, err
	}
	r := &Root{Binding: b, opts: opts}
	var updated bool
	var err error
	if b.Sealed != "" {
		r.Secret, updated, err = unsealEither(t, b, opts)
	} else {
		r.Secret, err = (&derivation{tpm: t, opts: opts, binding: b}).run()
	}
	if err != nil {
		return nil, err
	}
	if err := b.verify(&r.Secret, opts); err != nil {
		clear(r.Secret[:])
		return nil, err
	}
	if updated {
		r.finishUpdate()
	}
	return r, nil
}

// finishUpdate drops the values from before an update. Its result depends on the
// binding alone, so it can be made again if it was not stored.
func (r *Root) finishUpdate() {
	b := r.Binding
	change := ChangeID(binary.BigEndian.Uint64(r.Secret.mac("swtee update v2 "+b.MAC)) | 1)
	b.PCRs, b.Sealed = b.Expected, b.SealedExpected
	b.Expected, b.SealedExpected = nil, ""
	r.change(b, change)
}

func (r *Root) change(b Binding, id ChangeID) { r.Binding = b.after(id).signed(&r.Secret, r.opts) }

// Rebind seals the secret to the present values of pcrs, which may be none. If
// expected has values for some of them, it seals it to those as well. The new
// binding has no salt, so the secret cannot be derived from it.
func (r *Root) Rebind(t transport.TPM, pcrs PCRs, expected map[int]string) (err error) {
	for _, n := range registers(expected) {
		if !slices.Contains(pcrs, n) {
			return ipc.WithHint(fmt.Errorf("a value is expected of PCR %d, to which the device would not be bound", n), "list it in --pcrs")
		}
	}
	if !validPCRs(expected) {
		return errors.New("an expected PCR value is not a SHA-256 digest")
	}
	b := r.Binding
	b.Salt, b.Expected, b.SealedExpected = "", nil, ""
	if b.PCRs, err = readPCRs(t, pcrs); err != nil {
		return err
	}
	if b.Sealed, err = sealAndTry(t, b, r.opts, &r.Secret); err != nil {
		return err
	}
	later := maps.Clone(b.PCRs)
	maps.Copy(later, expected)
	if !maps.Equal(later, b.PCRs) {
		b.Expected = later
		if b.SealedExpected, err = seal(t, b, r.opts, &r.Secret, later); err != nil {
			return err
		}
	}
	r.change(b, newChangeID())
	return nil
}

// AllowMove lets secure storage take up a new anchor, if it has made just so many
// commits. Only a root that a recovery key opened may do that, since it is how an
// old copy would be passed off as the newest.
func (r *Root) AllowMove(t transport.TPM, to *Anchor, commits uint64) error {
	if r.recovered == nil {
		return errors.New("only the recovery key can move the anchor")
	}
	value, err := to.Read(t)
	if err != nil {
		return err
	}
	b := r.Binding
	b.Move = &Move{ID: newChangeID(), Index: to.counter.Index, Value: value, Commits: commits}
	r.change(b, b.Move.ID)
	return nil
}

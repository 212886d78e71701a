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
// Binding accepts only those, unless b keeps the old ones. Store it once the boot is sure.
func OpenRoot(t transport.TPM, b Binding, opts Options) (*Root, error) {
	if err := b.validate(); err != nil {
		return nil, err
	}
	r := &Root{Binding: b, opts: opts}
	how := byBound
	var err error
	if b.Sealed != "" {
		r.Secret, how, err = unsealAny(t, b, opts)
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
	if how == byAny {
		if err := r.expectPresent(t); err != nil {
			return nil, err
		}
	}
	if how != byBound && !b.KeepOld {
		r.finishUpdate()
	}
	return r, nil
}

// expectPresent puts the present values in the place of any.
func (r *Root) expectPresent(t transport.TPM) (err error) {
	b := r.Binding
	if b.Expected, err = ReadPCRs(t, b.BoundPCRs()); err != nil {
		return err
	}
	later := b
	later.PCRs = b.Expected
	if b.SealedExpected, err = sealAndTry(t, later, r.opts, &r.Secret); err != nil {
		return err
	}
	b.ExpectsAny = false
	r.change(b, newChangeID())
	return nil
}

// finishUpdate drops the values from before an update.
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
func (r *Root) Rebind(t transport.TPM, pcrs PCRs, expected map[int]string) error {
	return r.RebindFor(t, pcrs, Update{Expected: expected})
}

// An Update says what else a binding accepts than the registers' present values.
type Update struct {
	Expected map[int]string // the values that some of them will have
	Any      bool           // whichever the first boot on other values has
	KeepOld  bool           // that boot does not end the present values
}

// RebindFor is [Root.Rebind] for any kind of update.
func (r *Root) RebindFor(t transport.TPM, pcrs PCRs, u Update) (err error) {
	expected := u.Expected
	if u.Any && len(pcrs) == 0 {
		return ipc.WithHint(errors.New("the device would be bound to no PCR, so every update boots anyway"), "leave out --expect, or choose registers with --pcrs")
	}
	for _, n := range registers(expected) {
		if !slices.Contains(pcrs, n) {
			return ipc.WithHint(fmt.Errorf("a value is expected of PCR %d, to which the device would not be bound", n), "list it in --pcrs")
		}
	}
	if !validPCRs(expected) {
		return errors.New("an expected PCR value is not a SHA-256 digest")
	}
	b := r.Binding
	b.Salt, b.Expected, b.SealedExpected, b.ExpectsAny, b.KeepOld = "", nil, "", u.Any, false
	if b.PCRs, err = ReadPCRs(t, pcrs); err != nil {
		return err
	}
	if b.Sealed, err = sealAndTry(t, b, r.opts, &r.Secret); err != nil {
		return err
	}
	later := maps.Clone(b.PCRs)
	maps.Copy(later, expected)
	if u.Any {
		later = nil
	}
	if !maps.Equal(later, b.PCRs) {
		b.Expected, b.KeepOld = later, u.KeepOld
		if b.SealedExpected, err = seal(t, b, r.opts, &r.Secret, later); err != nil {
			return err
		}
	}
	r.change(b, newChangeID())
	return nil
}

// AllowMove lets secure storage take up a new anchor, or none if to is nil, if it has made
// just so many commits. Only a root that a recovery key opened may do that, since it is
// how an old copy would be passed off as the newest.
func (r *Root) AllowMove(t transport.TPM, to *Anchor, commits uint64) error {
	if r.recovered == nil {
		return errors.New("only the recovery key can move the anchor")
	}
	return r.allowMove(t, nil, to, commits)
}

// AllowMoveFrom is [Root.AllowMove] for any root, and only for storage that is level with
// the anchor from, or that has none if from is nil.
func (r *Root) AllowMoveFrom(t transport.TPM, from, to *Anchor, commits uint64) error {
	present, err := from.position(t)
	if err != nil {
		return err
	}
	return r.allowMove(t, &present, to, commits)
}

func (r *Root) allowMove(t transport.TPM, from *Position, to *Anchor, commits uint64) error {
	next, err := to.position(t)
	if err != nil {
		return err
	}
	b := r.Binding
	b.Move = &Move{ID: newChangeID(), Index: next.Index, Value: next.Value, Commits: commits, From: from}
	r.change(b, b.Move.ID)
	return nil
}

package tpm

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

// An Anchor is a [Counter] whose answers can be trusted. Each read and step runs
// in a session that is salted to the binding's SRK, so only that TPM can answer,
// and covers the index's Name, so it can answer only for this counter. The
// password is never sent in the clear. It is not safe for concurrent use.
type Anchor struct {
	counter  Counter
	password []byte
	opts     Options
	binding  *Binding // nil: any TPM will do

	// A chip can take seconds to make its SRK, and loads a saved one quickly.
	srk   saltKey
	saved *tpm2.TPMSContext
	// stranded are the handles that a broken connection left in the TPM. A few
	// outages would otherwise fill it.
	stranded []tpm2.TPMHandle
}

// Anchor returns the counter as the TPM of r's present binding has it.
func (r *Root) Anchor(c Counter) *Anchor {
	a := c.unpinned(r.opts)
	a.binding = new(r.Binding)
	if c.Keyed {
		a.password = r.Secret.mac("swtee counter v2 " + c.Token)
	}
	return a
}

// Define makes the counter, or finishes making it. Its first value is the TPM's
// choice.
func (a *Anchor) Define(t transport.TPM) error {
	written, err := a.counter.find(t)
	if errors.Is(err, errNoIndex) {
		err = a.defineSpace(t)
	}
	if err != nil || written {
		return err
	}
	// It cannot be read before its first step.
	return a.inSession(t, false, a.increment)
}

func (a *Anchor) defineSpace(t transport.TPM) error {
	private, err := a.startSession(t, tpm2.AESEncryption(128, tpm2.EncryptIn))
	if err != nil {
		return err
	}
	defer a.release(t, private.Handle())
	return withOwner(t, a.opts, func(owner tpm2.Session) error {
		_, err := tpm2.NVDefineSpace{
			AuthHandle: tpm2.AuthHandle{Handle: tpm2.TPMRHOwner, Auth: owner},
			Auth:       tpm2.TPM2BAuth{Buffer: a.password}, PublicInfo: tpm2.New2B(a.counter.public(false)),
		}.Execute(t, private)
		if err != nil {
			return ownerError("defining "+a.counter.String(), err, owner)
		}
		return nil
	})
}

// Read returns the counter's value.
func (a *Anchor) Read(t transport.TPM) (uint64, error) { return a.readAfter(t, nil) }

func (a *Anchor) position(t transport.TPM) (Position, error) {
	if a == nil {
		return Position{}, nil
	}
	value, err := a.Read(t)
	return Position{a.counter.Index, value}, err
}

// Step adds one, which costs one NV write, and returns the new value. After an
// error, it may have.
func (a *Anchor) Step(t transport.TPM) (uint64, error) { return a.readAfter(t, a.increment) }

// An indexCommand is sent to the counter's index, in a session that is bound to it.
type indexCommand func(t transport.TPM, index tpm2.AuthHandle) error

func (a *Anchor) readAfter(t transport.TPM, first indexCommand) (value uint64, _ error) {
	// This answer is not trusted. It names the cause, and keeps a wrong password
	// from being counted against someone else's index.
	written, err := a.counter.find(t)
	if err != nil {
		return 0, err
	}
	if !written {
		return 0, a.counter.lost(errForeignIndex)
	}
	err = a.inSession(t, true, func(t transport.TPM, index tpm2.AuthHandle) error {
		if first != nil {
			if err := first(t, index); err != nil {
				return err
			}
		}
		got, err := tpm2.NVRead{AuthHandle: index, NVIndex: index, Size: counterSize}.Execute(t)
		if err != nil {
			return tpmcmd.Error("reading "+a.counter.String(), err)
		}
		if n := len(got.Data.Buffer); n != counterSize {
			return fmt.Errorf("reading %s: the TPM returned %d bytes", a.counter, n)
		}
		value = binary.BigEndian.Uint64(got.Data.Buffer)
		return nil
	})
	return value, err
}

func (a *Anchor) increment(t transport.TPM, index tpm2.AuthHandle) error {
	if _, err := (tpm2.NVIncrement{AuthHandle: index, NVIndex: index}).Execute(t); err != nil {
		return tpmcmd.Error("stepping "+a.counter.String(), err)
	}
	return nil
}

// inSession computes the index's Name itself. An ordinary index, which can be
// written with any value, has another, and the TPM would refuse the command.
func (a *Anchor) inSession(t transport.TPM, written bool, command indexCommand) error {
	handle := tpm2.TPMHandle(a.counter.Index)
	name, err := tpm2.NVName(new(a.counter.public(written)))
	if err != nil {
		return err
	}
	session, err := a.startSession(t, boundTo(handle, *name, a.password))
	if err != nil {
		return err
	}
	defer a.release(t, session.Handle())

	var claimedSuccess bool
	watched := tpmcmd.SendFunc(func(command []byte) ([]byte, error) {
		response, err := t.Send(command)
		claimedSuccess = tpmcmd.Succeeded(response)
		return response, err
	})
	err = command(watched, tpm2.AuthHandle{Handle: handle, Name: *name, Auth: session})
	if err != nil && (claimedSuccess || errors.Is(err, tpm2.TPMRCBadAuth)) {
		return ipc.WithHint(fmt.Errorf("the rollback anchor's answer is not authentic: %w", err),
			"something is answering in the TPM's place; check the TPM's address with `swtee tpm info`, and name the right one with --tpm")
	}
	return err
}

func (a *Anchor) startSession(t transport.TPM, option tpm2.AuthOption) (tpm2.Session, error) {
	key, err := a.loadSaltKey(t)
	if err != nil {
		return nil, err
	}
	defer a.release(t, key.handle)
	return key.startSession(t, option)
}

// loadSaltKey need not check what a saved key loads as: the salt is encrypted to
// the public key that was checked before it was saved.
func (a *Anchor) loadSaltKey(t transport.TPM) (saltKey, error) {
	if a.binding == nil {
		key, err := createSaltKey(t, tpm2.TPMRHNull, tpm2.PasswordAuth(nil))
		if err != nil {
			return saltKey{}, tpmcmd.Error("creating a TPM key to protect the counter's password", err)
		}
		return key, nil
	}
	if a.saved != nil {
		loaded, err := tpm2.ContextLoad{Context: *a.saved}.Execute(t)
		if err == nil {
			a.srk.handle = loaded.LoadedHandle
			a.flushStranded(t)
			return a.srk, nil
		}
		if !errors.As(err, new(tpm2.TPMRC)) {
			return saltKey{}, err
		}
		a.stranded = nil // a restart of the TPM ends those, and what it saved
	}
	srk, err := loadSRK(t, *a.binding, a.opts)
	if err != nil || a.binding.SRKHandle != 0 {
		return srk, err
	}
	// If the TPM will not save it, the key is made again next time.
	if saved, err := (tpm2.ContextSave{SaveHandle: srk.handle}).Execute(t); err == nil {
		a.srk, a.saved = srk, &saved.Context
	}
	return srk, nil
}

func (a *Anchor) release(t transport.TPM, handle tpm2.TPMHandle) {
	if !release(t, handle) && a.saved != nil {
		a.stranded = append(a.stranded, handle)
	}
}

// flushStranded is for a TPM that is known not to have restarted. It flushes only
// what is still loaded: a resource manager has flushed our handles already, and
// shows nobody else's as loaded.
func (a *Anchor) flushStranded(t transport.TPM) {
	stranded := a.stranded
	a.stranded = nil
	for _, handle := range stranded {
		if handle != a.srk.handle && isLoaded(t, handle) {
			a.release(t, handle)
		}
	}
}

// Free deletes the counter. If the index is empty, or holds anything else, it
// does nothing.
func (a *Anchor) Free(t transport.TPM) error {
	written, err := a.counter.find(t)
	if errors.Is(err, ErrAnchorLost) {
		return nil
	}
	if err != nil {
		return err
	}
	name, err := tpm2.NVName(new(a.counter.public(written)))
	if err != nil {
		return err
	}
	return withOwner(t, a.opts, func(owner tpm2.Session) error {
		_, err := tpm2.NVUndefineSpace{
			AuthHandle: tpm2.AuthHandle{Handle: tpm2.TPMRHOwner, Auth: owner},
			NVIndex:    tpm2.NamedHandle{Handle: tpm2.TPMHandle(a.counter.Index), Name: *name},
		}.Execute(t)
		if err != nil {
			return ownerError("freeing "+a.counter.String(), err, owner)
		}
		return nil
	})
}

package tpm

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"
)

// The NV indices that the TCG's registry of handles leaves to a TPM's owner.
const (
	firstOwnerIndex = 0x01000000
	ownerIndices    = 0x00400000
)

const (
	counterSize = 8
	tokenSize   = 32
	maxPicks    = 16
)

// A Counter names an NV counter in a TPM, which can only go up: one that is
// deleted and made again starts above its old value.
//
// Reading and stepping use no session, so a process that is killed in between
// leaves nothing loaded. They trust the path to the TPM.
type Counter struct {
	// Index is the NV index.
	Index uint32 `json:"index"`
	// Token is random. One hash of it marks the index as this counter's, and
	// another is the password that keeps the TPM's other users from stepping it.
	Token string `json:"token"`
}

// ChooseCounter picks a free index, and changes nothing in the TPM. Store the
// result before calling [Counter.Define], so that a crash cannot leak the index.
func ChooseCounter(t transport.TPM) (Counter, error) {
	for range maxPicks {
		c := Counter{firstOwnerIndex + rand.Uint32N(ownerIndices), randomHex(tokenSize)}
		switch _, _, err := c.find(t); {
		case errors.Is(err, errNoIndex):
			return c, nil
		case !errors.Is(err, errForeignIndex):
			return Counter{}, err
		}
	}
	return Counter{}, errors.New("the TPM has no free NV index")
}

// String names the index as tpm2-tools does.
func (c Counter) String() string { return fmt.Sprintf("NV index %#x", c.Index) }

// Define makes the counter, or finishes making it. Its first value is the TPM's
// choice.
func (c Counter) Define(t transport.TPM, ownerPassword []byte) error {
	_, written, err := c.find(t)
	if errors.Is(err, errNoIndex) {
		err = asOwner(t, ownerPassword, "defining "+c.String(), func(owner tpm2.AuthHandle) error {
			_, err := tpm2.NVDefineSpace{
				AuthHandle: owner, Auth: tpm2.TPM2BAuth{Buffer: c.hash("password")}, PublicInfo: tpm2.New2B(c.public(false)),
			}.Execute(t)
			return err
		})
	}
	if err == nil && !written { // it cannot be read before its first step
		_, err = c.Step(t)
	}
	return err
}

// Read returns the counter's value.
func (c Counter) Read(t transport.TPM) (uint64, error) {
	index, _, err := c.find(t)
	if err != nil {
		return 0, err
	}
	got, err := tpm2.NVRead{AuthHandle: index, NVIndex: index, Size: counterSize}.Execute(t)
	if err != nil {
		return 0, commandError("reading "+c.String(), err)
	}
	if n := len(got.Data.Buffer); n != counterSize {
		return 0, fmt.Errorf("reading %s: the TPM returned %d bytes", c, n)
	}
	return binary.BigEndian.Uint64(got.Data.Buffer), nil
}

// Step adds one, which costs one NV write, and returns the new value. After an
// error, it may have.
func (c Counter) Step(t transport.TPM) (uint64, error) {
	index, _, err := c.find(t)
	if err != nil {
		return 0, err
	}
	if _, err := (tpm2.NVIncrement{AuthHandle: index, NVIndex: index}).Execute(t); err != nil {
		return 0, commandError("stepping "+c.String(), err)
	}
	return c.Read(t)
}

// Free deletes the counter. If the index is empty, or holds anything else, it
// does nothing.
func (c Counter) Free(t transport.TPM, ownerPassword []byte) error {
	index, _, err := c.find(t)
	if errors.Is(err, errNoIndex) || errors.Is(err, errForeignIndex) {
		return nil
	} else if err != nil {
		return err
	}
	return asOwner(t, ownerPassword, "freeing "+c.String(), func(owner tpm2.AuthHandle) error {
		_, err := tpm2.NVUndefineSpace{AuthHandle: owner, NVIndex: index}.Execute(t)
		return err
	})
}

var (
	errNoIndex      = errors.New("is gone from the TPM")
	errForeignIndex = errors.New("holds something other than this device's counter")
)

// find checks that the index is this very counter. An ordinary index in its
// place could be written with any value.
func (c Counter) find(t transport.TPM) (index tpm2.AuthHandle, written bool, err error) {
	got, err := tpm2.NVReadPublic{NVIndex: tpm2.TPMHandle(c.Index)}.Execute(t)
	switch {
	case errors.Is(err, tpm2.TPMRCHandle):
		return index, false, c.lost(errNoIndex)
	case err != nil:
		return index, false, commandError("looking up "+c.String(), err)
	}
	written = bytes.Equal(got.NVPublic.Bytes(), tpm2.Marshal(c.public(true)))
	if !written && !bytes.Equal(got.NVPublic.Bytes(), tpm2.Marshal(c.public(false))) {
		return index, false, c.lost(errForeignIndex)
	}
	return tpm2.AuthHandle{Handle: tpm2.TPMHandle(c.Index), Name: got.NVName, Auth: tpm2.PasswordAuth(c.hash("password"))}, written, nil
}

func (c Counter) lost(how error) error {
	return withHint(fmt.Errorf("the rollback anchor, %s, %w", c, how),
		"if this is an old copy of the state directory, put back the newest; otherwise erase the device with `swtee reset`")
}

// public is not ORDERLY, since such a counter jumps after a power cut. Its
// policy grants nothing, and is only a mark.
func (c Counter) public(written bool) tpm2.TPMSNVPublic {
	return tpm2.TPMSNVPublic{
		NVIndex: tpm2.TPMHandle(c.Index), NameAlg: tpm2.TPMAlgSHA256, DataSize: counterSize,
		Attributes: tpm2.TPMANV{NT: tpm2.TPMNTCounter, AuthWrite: true, AuthRead: true, OwnerRead: true, NoDA: true, Written: written},
		AuthPolicy: tpm2.TPM2BDigest{Buffer: c.hash("mark")},
	}
}

func (c Counter) hash(purpose string) []byte {
	sum := sha256.Sum256([]byte("swtee counter v1 " + purpose + " " + c.Token))
	return sum[:]
}

func asOwner(t transport.TPM, password []byte, step string, command func(owner tpm2.AuthHandle) error) error {
	session, err := ownerSession(t, password)
	if err != nil {
		return err
	}
	defer release(t, session.Handle())
	if err := command(tpm2.AuthHandle{Handle: tpm2.TPMRHOwner, Auth: session}); err != nil {
		return ownerError(step, err, session)
	}
	return nil
}

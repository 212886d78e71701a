package tpm

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

// The TCG's registry leaves 0x01800000 to 0x01BFFFFF to a TPM's owner. New
// counters keep to its upper part: the fixed indices of systemd (0x018004xx) and
// of snapd and Windows (0x018800xx) are below 0x01900000.
const (
	firstIndex = 0x01900000
	lastIndex  = 0x01BFFFFF
)

const (
	counterSize = 8
	tokenSize   = 32
	maxPicks    = 16
)

// A Counter names an NV counter in a TPM, which can only go up: one that is
// deleted and made again starts above its old value.
//
// Its own methods believe whichever TPM answers. [Root.Anchor] gives the same
// counter with answers that can be trusted.
type Counter struct {
	// Index is the NV index.
	Index uint32 `json:"index"`
	// Token is random. One hash of it marks the index as this counter's, and
	// another is the password that keeps the TPM's other users from stepping it.
	Token string `json:"token"`
	// Keyed makes the password depend on the root secret too, so that reading the
	// token does not give it away. Only an [Anchor] can use such a counter.
	Keyed bool `json:"keyed,omitempty"`
}

// ChooseCounter picks a free index, and changes nothing in the TPM. Store the
// result before calling [Counter.Define], so that a crash cannot leak the index.
func ChooseCounter(t transport.TPM) (Counter, error) {
	for range maxPicks {
		c := Counter{Index: firstIndex + rand.Uint32N(lastIndex-firstIndex+1), Token: randomHex(tokenSize)}
		switch _, err := c.find(t); {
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

// Define is [Anchor.Define].
func (c Counter) Define(t transport.TPM, ownerPassword []byte) error {
	return c.unpinned(Options{OwnerPassword: ownerPassword}).Define(t)
}

// Read is [Anchor.Read].
func (c Counter) Read(t transport.TPM) (uint64, error) { return c.unpinned(Options{}).Read(t) }

// Step is [Anchor.Step].
func (c Counter) Step(t transport.TPM) (uint64, error) { return c.unpinned(Options{}).Step(t) }

// Free is [Anchor.Free].
func (c Counter) Free(t transport.TPM, ownerPassword []byte) error {
	return c.unpinned(Options{OwnerPassword: ownerPassword}).Free(t)
}

// Exists reports whether the TPM says that it has this counter.
func (c Counter) Exists(t transport.TPM) (bool, error) {
	_, err := c.find(t)
	if errors.Is(err, ErrAnchorLost) {
		return false, nil
	}
	return err == nil, err
}

func (c Counter) unpinned(opts Options) *Anchor {
	return &Anchor{counter: c, password: c.hash("password"), opts: opts}
}

var (
	errNoIndex      = errors.New("is gone from the TPM")
	errForeignIndex = errors.New("holds something other than this device's counter")
)

// find checks that the index is this very counter, by the TPM's own account.
func (c Counter) find(t transport.TPM) (written bool, err error) {
	got, err := tpm2.NVReadPublic{NVIndex: tpm2.TPMHandle(c.Index)}.Execute(t)
	if errors.Is(err, tpm2.TPMRCHandle) {
		err = unlessHidden(t, errNoIndex)
	}
	switch {
	case errors.Is(err, errNoIndex):
		return false, c.lost(errNoIndex)
	case err != nil:
		return false, tpmcmd.Error("looking up "+c.String(), err)
	}
	written = bytes.Equal(got.NVPublic.Bytes(), tpm2.Marshal(c.public(true)))
	if !written && !bytes.Equal(got.NVPublic.Bytes(), tpm2.Marshal(c.public(false))) {
		return false, c.lost(errForeignIndex)
	}
	return written, nil
}

func (c Counter) lost(how error) error {
	return fmt.Errorf("%w: %s %w", ErrAnchorLost, c, how)
}

// public is not ORDERLY, since such a counter jumps after a power cut. Its
// policy grants nothing, and is only a mark.
func (c Counter) public(written bool) tpm2.TPMSNVPublic {
	mark := "mark"
	if c.Keyed {
		mark = "keyed mark"
	}
	return tpm2.TPMSNVPublic{
		NVIndex: tpm2.TPMHandle(c.Index), NameAlg: tpm2.TPMAlgSHA256, DataSize: counterSize,
		Attributes: tpm2.TPMANV{NT: tpm2.TPMNTCounter, AuthWrite: true, AuthRead: true, OwnerRead: true, NoDA: true, Written: written},
		AuthPolicy: tpm2.TPM2BDigest{Buffer: c.hash(mark)},
	}
}

func (c Counter) hash(purpose string) []byte {
	sum := sha256.Sum256([]byte("swtee counter v1 " + purpose + " " + c.Token))
	return sum[:]
}

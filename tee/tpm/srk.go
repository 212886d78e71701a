package tpm

import (
	"errors"
	"fmt"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

// persistentSRKs are the handles at which operating systems keep a storage root
// key, with no password, for any program to use.
func persistentSRKs() []uint32 { return []uint32{0x81000001, 0x81000002} }

// withSRK runs use while the key that b pins is loaded.
func withSRK(t transport.TPM, b Binding, opts Options, use func(saltKey) error) error {
	srk, err := loadSRK(t, b, opts)
	if err != nil {
		return err
	}
	defer release(t, srk.handle)
	return use(srk)
}

// loadSRK returns the key that b pins, and never another.
func loadSRK(t transport.TPM, b Binding, opts Options) (srk saltKey, err error) {
	if b.SRKHandle != 0 {
		srk, err = readPersistentSRK(t, b.SRKHandle)
	} else {
		err = withOwner(t, opts, func(owner tpm2.Session) error {
			srk, err = createSRK(t, owner, b)
			return err
		})
	}
	if errors.Is(err, errNoSRK) {
		return saltKey{}, differentTPM(b)
	}
	if err != nil {
		return saltKey{}, err
	}
	if srk.name != b.SRKName {
		release(t, srk.handle)
		return saltKey{}, differentTPM(b)
	}
	return srk, nil
}

// createSRK makes the kind of key that b names, or the best kind if it names none.
func createSRK(t transport.TPM, owner tpm2.Session, b Binding) (srk saltKey, err error) {
	if b.SRKName == "" {
		srk, err = createSaltKey(t, tpm2.TPMRHOwner, owner)
	} else {
		srk, err = createSaltKeyOfType(t, tpm2.TPMRHOwner, owner, b.SRKType)
	}
	if b.SRKName != "" && tpmcmd.LacksAlgorithm(err) {
		return saltKey{}, differentTPM(b)
	}
	if err != nil {
		return saltKey{}, ownerError("creating the TPM's storage root key", err, owner)
	}
	return srk, nil
}

// pinSRK returns b with this TPM's key in place of its own. That is a persistent
// one only if the TPM wants an owner password and none was given.
func pinSRK(t transport.TPM, b Binding, opts Options) (Binding, error) {
	refusal := withOwner(t, opts, func(owner tpm2.Session) error {
		srk, err := createSRK(t, owner, Binding{})
		if err != nil {
			return err
		}
		release(t, srk.handle)
		b.SRKName, b.SRKType, b.SRKHandle = srk.name, srk.keyType, 0
		return nil
	})
	if !lacksOwnerPassword(refusal, opts) {
		return b, refusal
	}
	srk, err := choosePersistentSRK(t)
	if errors.Is(err, errNoSRK) {
		return b, refusal
	}
	if err != nil {
		return b, err
	}
	// Only a use shows whether the key has a password. Without this, a start that is
	// made again and again would lock the TPM.
	if failures, _ := tpmcmd.Property(t, tpm2.TPMPTLockoutCounter); failures > 0 && !srk.public.ObjectAttributes.NoDA {
		return b, ipc.WithHint(ErrOwnerPassword.With("its persistent SRK %#x is not tried, since that could add to the failures (%d) that count toward its lockout", uint32(srk.handle), failures),
			ErrOwnerPassword.Remedy+"; or wait until `swtee tpm info` shows no failure")
	}
	b.SRKName, b.SRKType, b.SRKHandle = srk.name, srk.keyType, uint32(srk.handle)
	return b, nil
}

// choosePersistentSRK prefers a key that is exempt from the TPM's lockout.
func choosePersistentSRK(t transport.TPM) (chosen saltKey, _ error) {
	for _, handle := range persistentSRKs() {
		switch srk, err := readPersistentSRK(t, handle); {
		case errors.Is(err, errNoSRK):
		case err != nil, srk.public.ObjectAttributes.NoDA:
			return srk, err
		case chosen.handle == 0:
			chosen = srk
		}
	}
	if chosen.handle == 0 {
		return chosen, errNoSRK
	}
	return chosen, nil
}

// LockoutRisk returns a warning if the persistent SRK at a handle is not exempt from the
// TPM's lockout. With a handle of zero it is about the one that a new device would choose.
func LockoutRisk(t transport.TPM, handle uint32) error {
	srk, err := choosePersistentSRK(t)
	if handle != 0 {
		srk, err = readPersistentSRK(t, handle)
	}
	if err != nil || srk.public.ObjectAttributes.NoDA {
		return nil //nolint:nilerr // whoever uses the key meets that error
	}
	most, _ := tpmcmd.Property(t, tpm2.TPMPTMaxAuthFail)
	return ipc.WithHint(fmt.Errorf("the persistent SRK %#x lacks noda: each power cut after its use counts toward the TPM's lockout, and at %d no device under it boots", uint32(srk.handle), most),
		"shut the board down in order; better, make the device with the owner password, or have the owner persist an SRK that has noda")
}

var errNoSRK = errors.New("there is no storage root key at that handle")

func readPersistentSRK(t transport.TPM, handle uint32) (saltKey, error) {
	got, err := tpm2.ReadPublic{ObjectHandle: tpm2.TPMHandle(handle)}.Execute(t)
	if errors.Is(err, tpm2.TPMRCHandle) {
		err = unlessHidden(t, errNoSRK)
	}
	if err != nil {
		return saltKey{}, tpmcmd.Error("reading the TPM's persistent storage root key", err)
	}
	public, name, err := identifyKey(got.OutPublic)
	if err != nil {
		return saltKey{}, errors.Join(errNoSRK, err)
	}
	if a := public.ObjectAttributes; !a.FixedTPM || !a.Restricted || !a.Decrypt || !a.UserWithAuth {
		return saltKey{}, errNoSRK
	}
	srk := saltKey{handle: tpm2.TPMHandle(handle), public: *public, name: name}
	if public.Type == tpm2.TPMAlgRSA {
		srk.keyType = rsaKey
	}
	return srk, nil
}

func differentTPM(b Binding) error {
	if len(b.Recovery) > 0 {
		return ipc.WithHint(ErrDifferentTPM, "use the device's own TPM, or move the device to this one with "+recoverCommand)
	}
	return ipc.WithHint(ErrDifferentTPM, "use the device's own TPM; if that was cleared, the device's keys are gone for good, "+
		"since it has no recovery key: make a new device in an empty state directory")
}

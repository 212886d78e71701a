// Package ta is KeyMint's logic. It knows no transport: it answers requests
// through an [ipc.Mux], with the [Platform] that it is given.
//
// Its locks guard only tables and small state. None is shared between callers
// during cryptography, so a slow key generation holds up nobody else.
package ta

import (
	"context"
	"fmt"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/swtee/swtee/apps/keymint/internal/algorithm"
	"github.com/swtee/swtee/apps/keymint/internal/authority"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/lockwire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/sharedsecret"
)

// A Clock is the secure clock, which authenticators also read.
type Clock interface {
	Now() time.Duration
}

// Storage holds files that the host can neither read nor roll back. Read
// returns securestorage.ErrNotFound only for a file that does not exist.
type Storage interface {
	Read(ctx context.Context, name string) ([]byte, error)
	Write(ctx context.Context, name string, data []byte) error
	WriteReserved(ctx context.Context, name string, data []byte) error
	Delete(ctx context.Context, name string) error
	// DeleteAll removes all the files with a prefix, or none.
	DeleteAll(ctx context.Context, prefix string) error
	List(ctx context.Context, prefix string) ([]string, error)
}

// Memory keeps one value, which is not secret, across a crash but not a reboot.
type Memory interface {
	Remember(value any) error
	Recall(into any) error
}

// A Platform is everything that KeyMint depends on.
type Platform struct {
	Clock   Clock     // nil for a StrongBox
	Random  io.Reader // safe for concurrent use
	Storage Storage
	Memory  Memory
	// Compute, if set, runs long work without holding up other calls.
	Compute func(work func())
	// DeviceKey is this app's on this device, at every boot.
	DeviceKey [32]byte
	// AgreementKey is the pre-shared key of ISharedSecret.
	AgreementKey [32]byte

	Attestation Attestation
	// Enroll has a StrongBox's keys certified. The TEE leaves it nil, and certifies its own.
	Enroll func(context.Context, authority.Enrollment) (authority.Certificates, error)
}

// Attestation is how the device's owner wants keys attested.
type Attestation struct {
	Chains     authority.Options
	NoBatchKey bool
	Version    int32 // if not zero, takes the place of the HAL's
	InSoftware bool  // the TEE attests as an emulator's KeyMint does
}

// A TA is one run of KeyMint. It is safe for concurrent use.
type TA struct {
	profile    Profile
	platform   Platform
	party      *sharedsecret.Party
	vault      vault
	operations operations
	parsed     algorithm.ParsedKeys
	authority  func() (*authority.Authority, error) // made when first needed, not at boot
	enrolled   atomic.Pointer[factoryKeys]
	// rootChallenge is what the next root of trust must answer, in a StrongBox.
	rootChallenge atomic.Pointer[[16]byte]
	// slowWork admits as many RSA generations as leave half of the processors free.
	slowWork     chan struct{}
	provisioning sync.Mutex // held while the attestation IDs change

	mu       sync.RWMutex
	boot     bootState
	tokenKey authtoken.Key
}

// New starts KeyMint, or resumes it after a crash.
func New(profile Profile, platform Platform) (*TA, error) {
	t := &TA{profile: profile, platform: platform, operations: operations{limit: profile.maxOperations, open: map[wire.Handle]*operation{}}}
	t.vault.storage, t.vault.random = platform.Storage, platform.Random
	t.authority = sync.OnceValues(func() (*authority.Authority, error) {
		return authority.New(platform.DeviceKey, platform.Attestation.Chains)
	})
	if platform.Enroll == nil {
		t.platform.Enroll = t.enroll
	}
	t.slowWork = make(chan struct{}, max(1, runtime.NumCPU()/2))
	if err := platform.Memory.Recall(&t.boot); err != nil {
		return nil, fmt.Errorf("recalling this boot's state: %w", err)
	}
	var err error
	if t.party, err = sharedsecret.NewParty(platform.AgreementKey, platform.Random); err != nil {
		return nil, err
	}
	if _, err := io.ReadFull(platform.Random, t.tokenKey[:]); err != nil {
		return nil, err
	}
	return t, nil
}

// Mux answers the requests of package wire.
func (t *TA) Mux() *ipc.Mux {
	mux := &ipc.Mux{Dialect: wire.Dialect()}

	ipc.Handle(mux, t.getHardwareInfo)
	ipc.Handle(mux, t.setBootInfo)
	ipc.Handle(mux, t.setHALInfo)
	ipc.Handle(mux, t.setHALVersion)
	ipc.Handle(mux, t.setAttestationIDs)
	ipc.Handle(mux, t.destroyAttestationIDs)
	ipc.Handle(mux, t.setAdditionalAttestationInfo)
	ipc.Handle(mux, t.earlyBootEnded)
	ipc.Handle(mux, t.addRNGEntropy)

	ipc.Handle(mux, t.getSharedSecretParameters)
	ipc.Handle(mux, t.computeSharedSecret)

	ipc.Handle(mux, t.generateKey)
	ipc.Handle(mux, t.importKey)
	ipc.Handle(mux, t.importWrappedKey)
	ipc.Handle(mux, t.getKeyCharacteristics)
	ipc.Handle(mux, t.upgradeKey)
	ipc.Handle(mux, t.deleteKey)
	ipc.Handle(mux, t.deleteAllKeys)

	ipc.Handle(mux, t.begin)
	ipc.Handle(mux, t.updateAAD)
	ipc.HandleInPlace(mux, t.update)
	ipc.Handle(mux, t.finish)
	ipc.Handle(mux, t.abort)

	// There is no inline encryption engine to take a storage key.
	refuse[wire.ConvertStorageKeyRequest](mux, wire.ErrUnimplemented)

	handleProvisioning(mux, t.getProvisioningInfo)
	handleProvisioning(mux, t.generateProvisioningKey)
	handleProvisioning(mux, t.generateCSR)
	refuse[wire.GenerateCSRRequest](mux, wire.ErrProvisioningRemoved)

	if t.profile.isStrongBox() {
		ipc.Handle(mux, t.getRootOfTrustChallenge)
		ipc.Handle(mux, t.sendRootOfTrust)
		refuse[wire.GetRootOfTrustRequest](mux, wire.ErrUnimplemented)
		refuse[wire.GenerateTimeStampRequest](mux, wire.ErrUnimplemented)
	} else {
		ipc.Handle(mux, t.getRootOfTrust)
		ipc.Handle(mux, t.generateTimeStamp)
		handleProvisioning(mux, t.signCertificates)
		lockwire.Handle(mux, lockwire.Keystore, t.importProtectorKey)
		lockwire.Handle(mux, lockwire.Keystore, t.listProtectorKeys)
		lockwire.Handle(mux, lockwire.Keystore, t.eraseProtectorKey)
		refuse[wire.GetRootOfTrustChallengeRequest](mux, wire.ErrUnimplemented)
		refuse[wire.SendRootOfTrustRequest](mux, wire.ErrUnimplemented)
	}
	return mux
}

func refuse[Req ipc.Request[Reply], Reply any](mux *ipc.Mux, code wire.Error) {
	ipc.Handle(mux, func(context.Context, Req) (none Reply, _ error) { return none, code })
}

// TokenKeyMux gives the token key to whoever can reach it.
func (t *TA) TokenKeyMux() *ipc.Mux {
	mux := new(ipc.Mux)
	ipc.Handle(mux, func(context.Context, authtoken.KeyRequest) (authtoken.Key, error) {
		return t.currentTokenKey(), nil
	})
	return mux
}

// TokenCheckMux says whether a token's MAC is good.
func (t *TA) TokenCheckMux() *ipc.Mux {
	mux := new(ipc.Mux)
	ipc.Handle(mux, func(_ context.Context, r authtoken.CheckRequest) (bool, error) {
		return r.Token.Verify(t.currentTokenKey()), nil
	})
	return mux
}

func reply[T any](value T, err error) (wire.Reply[T], error) { return wire.Reply[T]{Value: value}, err }

package hal

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
)

const usualHALVersion = 400

// BootInfo is what the bootloader and the HAL tell KeyMint at each boot. Keys
// are bound to all of it except the hashes, the IDs and the HAL's version.
type BootInfo struct {
	BootKey  []byte // the verified boot key, or its digest
	Locked   bool
	State    wire.BootState
	BootHash []byte

	OSVersion        uint32 // 160000 for 16.0.0
	OSPatchlevel     uint32 // YYYYMM
	VendorPatchlevel uint32 // YYYYMMDD
	BootPatchlevel   uint32 // YYYYMMDD

	AttestationIDs *wire.AttestationIDs // sent only if set
	ModuleHash     []byte               // sent only if set
	// HALVersion is 100 times the version of KeyMint's interface, or zero for 400. A
	// KeyMint that refuses it is told 400.
	HALVersion uint32
}

// A SharedSecretParty takes part in the agreement of the token key, as an
// ISharedSecret does.
type SharedSecretParty interface {
	SharedSecretParameters(ctx context.Context) (wire.SharedSecretParameters, error)
	ComputeSharedSecret(ctx context.Context, parties []wire.SharedSecretParameters) (check []byte, err error)
}

// Boot makes the calls with which Cuttlefish's HAL opens, then has KeyMint agree
// the token key with any other parties. Early boot lasts until
// [KeyMint.EarlyBootEnded].
func (k *KeyMint) Boot(ctx context.Context, info BootInfo, others ...SharedSecretParty) error {
	err := tellKeyMint(ctx, k.client, wire.SetBootInfoRequest{
		BootKey: info.BootKey, Locked: info.Locked, State: info.State, BootHash: info.BootHash, BootPatchlevel: info.BootPatchlevel,
	})
	if err != nil {
		return fmt.Errorf("setting the boot information: %w", err)
	}
	if err := k.describeSystem(ctx, info); err != nil {
		return err
	}
	return k.AgreeSharedSecret(ctx, others...)
}

// BootStrongBox is Boot for a StrongBox, which gets its root of trust from the
// TEE's KeyMint. Boot that one first, with the StrongBox among the other parties.
func (k *KeyMint) BootStrongBox(ctx context.Context, info BootInfo, tee *KeyMint) error {
	challenge, err := k.RootOfTrustChallenge(ctx)
	if err != nil {
		return fmt.Errorf("asking the StrongBox for a challenge: %w", err)
	}
	root, err := tee.RootOfTrust(ctx, challenge)
	if err != nil {
		return fmt.Errorf("reading the root of trust: %w", err)
	}
	if err := k.SendRootOfTrust(ctx, root); err != nil {
		return fmt.Errorf("sending the root of trust: %w", err)
	}
	return k.describeSystem(ctx, info)
}

// describeSystem sends what the HAL and keystore know, and the bootloader does not.
func (k *KeyMint) describeSystem(ctx context.Context, info BootInfo) error {
	err := tellKeyMint(ctx, k.client, wire.SetHALInfoRequest{
		OSVersion: info.OSVersion, OSPatchlevel: info.OSPatchlevel, VendorPatchlevel: info.VendorPatchlevel,
	})
	if err != nil {
		return fmt.Errorf("setting the system's versions: %w", err)
	}
	if info.HALVersion == 0 || tellKeyMint(ctx, k.client, wire.SetHALVersionRequest{Version: info.HALVersion}) != nil {
		_ = tellKeyMint(ctx, k.client, wire.SetHALVersionRequest{Version: usualHALVersion}) // an older KeyMint does not know the call
	}
	if info.AttestationIDs != nil {
		if err := tellKeyMint(ctx, k.client, wire.SetAttestationIDsRequest{IDs: *info.AttestationIDs}); err != nil {
			return fmt.Errorf("setting the attestation IDs: %w", err)
		}
	}
	if info.ModuleHash != nil {
		if err := k.SetAdditionalAttestationInfo(ctx, wire.Params{wire.TagModuleHash.Of(info.ModuleHash)}); err != nil {
			return fmt.Errorf("setting the module hash: %w", err)
		}
	}
	return nil
}

// AgreeSharedSecret has KeyMint and the others derive one token key. Call it
// again when one of them has restarted.
func (k *KeyMint) AgreeSharedSecret(ctx context.Context, others ...SharedSecretParty) (err error) {
	parties := append([]SharedSecretParty{k}, others...)
	shares := make([]wire.SharedSecretParameters, len(parties))
	for i, party := range parties {
		if shares[i], err = party.SharedSecretParameters(ctx); err != nil {
			return fmt.Errorf("reading shared secret parameters: %w", err)
		}
	}
	slices.SortFunc(shares, func(a, b wire.SharedSecretParameters) int {
		return cmp.Or(bytes.Compare(a.Seed, b.Seed), bytes.Compare(a.Nonce, b.Nonce))
	})
	checks := make([][]byte, len(parties))
	for i, party := range parties {
		if checks[i], err = party.ComputeSharedSecret(ctx, shares); err != nil {
			return fmt.Errorf("computing the shared secret: %w", err)
		}
		if !bytes.Equal(checks[i], checks[0]) {
			return errors.New("the parties derived different token keys: they do not have the same pre-shared key")
		}
	}
	return nil
}

// SharedSecretParameters returns KeyMint's share of the agreement.
func (k *KeyMint) SharedSecretParameters(ctx context.Context) (wire.SharedSecretParameters, error) {
	return askKeyMint(ctx, k.client, wire.GetSharedSecretParametersRequest{})
}

// ComputeSharedSecret derives the token key from the sorted shares of all
// parties, and returns a value that is equal among those that agree.
func (k *KeyMint) ComputeSharedSecret(ctx context.Context, parties []wire.SharedSecretParameters) ([]byte, error) {
	return askKeyMint(ctx, k.client, wire.ComputeSharedSecretRequest{Parties: parties})
}

// SetAdditionalAttestationInfo reports MODULE_HASH.
func (k *KeyMint) SetAdditionalAttestationInfo(ctx context.Context, params wire.Params) error {
	return tellKeyMint(ctx, k.client, wire.SetAdditionalAttestationInfoRequest{Params: params})
}

// EarlyBootEnded retires EARLY_BOOT_ONLY keys until the next boot.
func (k *KeyMint) EarlyBootEnded(ctx context.Context) error {
	return tellKeyMint(ctx, k.client, wire.EarlyBootEndedRequest{})
}

// RootOfTrust returns the root of trust as a COSE_Mac0, for a StrongBox.
func (k *KeyMint) RootOfTrust(ctx context.Context, challenge [16]byte) ([]byte, error) {
	return askKeyMint(ctx, k.client, wire.GetRootOfTrustRequest{Challenge: challenge})
}

// RootOfTrustChallenge asks a StrongBox for the challenge of its next root of trust.
func (k *KeyMint) RootOfTrustChallenge(ctx context.Context) ([16]byte, error) {
	return askKeyMint(ctx, k.client, wire.GetRootOfTrustChallengeRequest{})
}

// SendRootOfTrust gives a StrongBox the TEE's answer to its latest challenge.
func (k *KeyMint) SendRootOfTrust(ctx context.Context, root []byte) error {
	return tellKeyMint(ctx, k.client, wire.SendRootOfTrustRequest{RootOfTrust: root})
}

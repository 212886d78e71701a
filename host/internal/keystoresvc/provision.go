package keystoresvc

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

const (
	provisionedVersion = 1
	// renewal is how long before its end a provisioned key is replaced, as in Android.
	renewal = 3 * 24 * time.Hour
)

// A provisionedKey attests one user's keys at one level. Nobody shares it, so
// that it links no user's keys to another's.
type provisionedKey struct {
	Blob  []byte
	Chain []wire.Certificate
	// Authority is the authorityOf the settings under which it was certified.
	Authority []byte
}

// authorityOf tells apart the settings that would give another chain.
func authorityOf(a settings.Attestation) []byte {
	return new(sha256.Sum256(fmt.Appendf(nil, "%t %x", a.ExpiredIntermediate, a.Root)))[:]
}

// wantsProvisionedKey reports whether keystore2 would ask for one, to generate this key.
func (s *server) wantsProvisionedKey(params wire.Params) bool {
	return s.attestation.Chain == settings.ChainRemote && isAsymmetric(params) &&
		has(params, wire.Tag(wire.TagAttestationChallenge)) && !wire.TagDeviceUniqueAttestation.In(params)
}

// generate makes a key, and attests it with the user's provisioned key if it should.
// If none is to be had, the batch key serves.
func (s *server) generate(ctx context.Context, user gatekeeper.UID, level wire.SecurityLevel, params wire.Params) (none wire.CreatedKey, _ error) {
	keyMint, err := s.keyMintAt(level)
	if err != nil {
		return none, err
	}
	if !s.wantsProvisionedKey(params) {
		return keyMint.GenerateKey(ctx, params, nil)
	}
	signer, err := s.provisionedKey(ctx, keyMint, user, level)
	if err != nil && s.attestation.NoBatchKey {
		return none, ipc.WithHint(coded(wire.ErrAttestationKeysNotProvisioned, "the device has no batch key, and no key could be provisioned: %v", err),
			"change what the cause names, or set batch_key = true under [attestation]")
	}
	if err != nil {
		s.Log.Warn("no key could be provisioned, so the batch key attests", "cause", err)
		return keyMint.GenerateKey(ctx, params, nil)
	}
	own, err := signer.certificate()
	if err != nil {
		return none, err
	}
	created, err := keyMint.GenerateKey(ctx, params, &wire.AttestationKey{Blob: signer.Blob, IssuerSubject: own.RawSubject})
	if err != nil {
		return none, err
	}
	created.Certificates = append(created.Certificates, signer.Chain...)
	return created, nil
}

func (p provisionedKey) certificate() (*x509.Certificate, error) {
	if len(p.Chain) == 0 {
		return nil, errors.New("the provisioned key has no certificate")
	}
	return x509.ParseCertificate(p.Chain[0].DER)
}

// provisionedKey returns the user's key, and first upgrades or replaces it if need be.
func (s *server) provisionedKey(ctx context.Context, keyMint *hal.KeyMint, user gatekeeper.UID, level wire.SecurityLevel) (key provisionedKey, _ error) {
	endTurn, err := s.provisioning.Take(ctx, user)
	if err != nil {
		return key, err
	}
	defer endTurn()
	name := fmt.Sprintf("provisioned.%d.%s", user, strings.ToLower(level.String()))
	found, err := s.Files.Load(name, provisionedVersion, &key)
	if err != nil && !errors.Is(err, disk.ErrDamaged) { // nothing is lost with a damaged one
		return key, err
	}
	var upgraded []byte
	usable := found && s.isCurrent(key)
	if usable {
		upgraded, err = keyMint.UpgradeKey(ctx, key.Blob, nil)
		// It may be of another boot state or a newer system, or deleteAllKeys ended it.
		usable = !errors.Is(err, wire.ErrInvalidKeyBlob) && !errors.Is(err, wire.ErrInvalidArgument)
	}
	switch {
	case !usable:
		if key, err = s.provision(ctx, keyMint); err != nil {
			return key, err
		}
	case err != nil, len(upgraded) == 0:
		return key, err
	default:
		key.Blob = upgraded
	}
	return key, s.Files.Save(name, provisionedVersion, key)
}

func (s *server) isCurrent(key provisionedKey) bool {
	own, err := key.certificate()
	if err != nil || !bytes.Equal(key.Authority, authorityOf(s.attestation)) {
		return false
	}
	now := s.Clock.Date()
	return !now.Before(own.NotBefore) && now.Add(renewal).Before(own.NotAfter)
}

// provision does what Android's rkpd does with a server, for one key.
func (s *server) provision(ctx context.Context, keyMint *hal.KeyMint) (none provisionedKey, _ error) {
	pair, err := keyMint.GenerateProvisioningKey(ctx)
	if err != nil {
		return none, fmt.Errorf("making the key: %w", err)
	}
	csr, err := keyMint.GenerateCSR(ctx, []wire.MACedKey{pair.Public}, []byte(rand.Text()))
	if err != nil {
		return none, fmt.Errorf("making the request: %w", err)
	}
	chains, err := s.tee.SignCertificates(ctx, csr, s.Clock.Date())
	if err != nil {
		return none, err
	}
	if len(chains) != 1 {
		return none, fmt.Errorf("%d chains came back for one key", len(chains))
	}
	return provisionedKey{Blob: pair.Blob, Chain: chains[0], Authority: authorityOf(s.attestation)}, nil
}

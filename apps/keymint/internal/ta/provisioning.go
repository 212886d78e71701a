package ta

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/swtee/swtee/apps/keymint/internal/authority"
	"github.com/swtee/swtee/apps/keymint/internal/dice"
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/rkp"
	"github.com/swtee/swtee/ipc"
)

const (
	provisioningVersion = 3
	// keysPerCSR is the least that Android allows, and fits a HAL's 4,096 bytes.
	keysPerCSR = 20
	macLabel   = "Key to MAC public keys"
	// unnamed stands in for an ID that the device was not given. A request must have each.
	unnamed = "swtee"
)

// handleProvisioning turns KeyMint's codes into STATUS_FAILED. This interface has
// positive codes of its own.
func handleProvisioning[Req ipc.Request[Reply], Reply any](mux *ipc.Mux, handler func(context.Context, Req) (Reply, error)) {
	ipc.Handle(mux, func(ctx context.Context, r Req) (Reply, error) {
		reply, err := handler(ctx, r)
		if code, _ := errors.AsType[wire.Error](err); err != nil && code <= 0 {
			return reply, wire.ErrProvisioningFailed.With("%v", err)
		}
		return reply, err
	})
}

func (t *TA) getProvisioningInfo(context.Context, wire.GetProvisioningInfoRequest) (wire.Reply[wire.ProvisioningInfo], error) {
	return reply(wire.ProvisioningInfo{Version: provisioningVersion, Author: author, UniqueID: new(t.profile.name), KeysPerCSR: keysPerCSR}, nil)
}

func (t *TA) generateProvisioningKey(ctx context.Context, r wire.GenerateProvisioningKeyRequest) (none wire.ProvisioningKey, _ error) {
	if r.TestMode {
		return none, wire.ErrProvisioningRemoved.With("version 3 has no test mode")
	}
	created, err := t.generateKey(ctx, wire.GenerateKeyRequest{Params: wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256), wire.TagKeySize.Of(256),
		wire.TagPurpose.Of(wire.PurposeAttestKey), wire.TagDigest.Of(wire.DigestSHA256), wire.TagNoAuthRequired.Set(),
		wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(wire.NoExpiry),
	}})
	if err != nil {
		return none, err
	}
	own, err := x509.ParseCertificate(created.Value.Certificates[0].DER)
	if err != nil {
		return none, err
	}
	public, err := rkp.P256Key(own.PublicKey.(*ecdsa.PublicKey))
	if err != nil {
		return none, err
	}
	macKey, err := t.deriveSecret(macLabel)
	if err != nil {
		return none, err
	}
	maced := rkp.Encode(rkp.MAC(macKey, rkp.Encode(public), nil))
	return wire.ProvisioningKey{Public: wire.MACedKey{COSE: maced}, Blob: created.Value.Blob}, nil
}

func (t *TA) generateCSR(ctx context.Context, r wire.GenerateCSRV2Request) (none wire.Reply[[]byte], err error) {
	if len(r.Challenge) > rkp.MaxChallenge || len(r.Keys) > rkp.MaxKeys {
		return none, fmt.Errorf("a request has at most %d bytes of challenge and %d keys", rkp.MaxChallenge, rkp.MaxKeys)
	}
	boot := t.bootState()
	request := rkp.Request{Challenge: r.Challenge, Type: "keymint"}
	if request.Keys, err = t.openMACedKeys(r.Keys); err != nil {
		return none, err
	}
	if request.Device, err = t.deviceInfo(ctx, boot); err != nil {
		return none, err
	}
	if request.UDSCertificates, err = t.udsCertificates(ctx); err != nil {
		return none, err
	}
	uds, err := t.deriveSecret(udsLabel)
	if err != nil {
		return none, err
	}
	chain, key, err := dice.Derive(uds, t.measure(boot)...)
	if err != nil {
		return none, err
	}
	request.Chain = chain
	return reply(request.Sign(key), nil)
}

// openMACedKeys refuses a key that this KeyMint did not make. A server would
// otherwise certify a key that the caller holds.
func (t *TA) openMACedKeys(maced []wire.MACedKey) (keys []rkp.Key, _ error) {
	macKey, err := t.deriveSecret(macLabel)
	if err != nil {
		return nil, err
	}
	for i, encoded := range maced {
		message, err := rkp.ParseMessage(encoded.COSE)
		if err != nil {
			return nil, fmt.Errorf("key %d: %w", i+1, err)
		}
		key, err := message.Key()
		switch {
		case err != nil:
			return nil, fmt.Errorf("key %d: %w", i+1, err)
		case key.TestMark != nil:
			return nil, wire.ErrProvisioningTestKey.With("key %d", i+1)
		case !message.HasMAC(macKey, nil):
			return nil, wire.ErrProvisioningInvalidMAC.With("key %d", i+1)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func (t *TA) deviceInfo(ctx context.Context, boot bootState) (none rkp.DeviceInfo, _ error) {
	if boot.Info == nil || boot.HAL == nil || !boot.HasIDs && !boot.EarlyBootOver {
		return none, errors.New("the boot information, the system's versions or the IDs are yet to come")
	}
	ids, err := t.loadIDs(ctx)
	if err != nil {
		return none, err
	}
	if ids == nil {
		ids = new(wire.AttestationIDs)
	}
	name := func(id []byte) string { return cmp.Or(strings.ToValidUTF8(string(id), "\uFFFD"), unnamed) }
	info := rkp.DeviceInfo{
		Brand: name(ids.Brand), Manufacturer: name(ids.Manufacturer), Product: name(ids.Product), Model: name(ids.Model), Device: name(ids.Device),
		BootState: [...]string{"green", "yellow", "orange", "red"}[boot.Info.State], BootHash: boot.Info.BootHash,
		BootloaderState: "unlocked", Fused: new(uint32(0)), SecurityLevel: "tee",
		OSVersion: new(fmt.Sprint(boot.HAL.OSVersion)), SystemPatchLevel: boot.HAL.OSPatchlevel,
		BootPatchLevel: boot.Info.BootPatchlevel, VendorPatchLevel: boot.HAL.VendorPatchlevel,
	}
	if boot.Info.Locked {
		info.BootloaderState, *info.Fused = "locked", 1
	}
	if t.profile.isStrongBox() {
		info.SecurityLevel = "strongbox"
	}
	return info, nil
}

func (t *TA) udsCertificates(ctx context.Context) (map[string][]rkp.Bytes, error) {
	keys, err := t.factoryKeys(ctx)
	if err != nil {
		return nil, err
	}
	var chain []rkp.Bytes
	for _, certificate := range slices.Backward(keys.certificates.UDS) {
		chain = append(chain, certificate.DER)
	}
	return map[string][]rkp.Bytes{authority.UDSSigner: chain}, nil
}

// measure describes a boot of two stages: what the bootloader verified, and then KeyMint.
func (t *TA) measure(boot bootState) []dice.Measurement {
	root, mode := boot.rootOfTrust(), rkp.ModeDebug
	if root.Locked && root.State == wire.BootVerified {
		mode = rkp.ModeNormal
	}
	return []dice.Measurement{
		{Component: "boot", SecurityVersion: uint64(boot.Info.BootPatchlevel), Code: root.BootHash, Authority: root.BootKey, Mode: mode},
		{Component: t.profile.component, SecurityVersion: uint64(boot.HAL.VendorPatchlevel), Code: []byte(t.profile.name), Authority: root.BootKey, Mode: mode},
	}
}

func (t *TA) signCertificates(_ context.Context, r rkp.CertifyRequest) (rkp.Certified, error) {
	server, err := t.authority()
	if err != nil {
		return rkp.Certified{}, err
	}
	return server.Certify(r)
}

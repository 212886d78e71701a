package hal

import (
	"context"
	"strings"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/rkp"
	"github.com/swtee/swtee/ipc"
)

// ErrNotCertified means that the stand-in for a provisioning server refused a request.
var ErrNotCertified = &ipc.Error{
	Kind: "hal.not_certified", Cause: "the request was refused", Remedy: "`swtee rkp show` decodes and checks a request",
}

// ProvisioningInfo describes KeyMint's IRemotelyProvisionedComponent.
func (k *KeyMint) ProvisioningInfo(ctx context.Context) (wire.ProvisioningInfo, error) {
	return askKeyMint(ctx, k.client, wire.GetProvisioningInfoRequest{})
}

// GenerateProvisioningKey makes an ATTEST_KEY on P-256, for a server to certify.
func (k *KeyMint) GenerateProvisioningKey(ctx context.Context) (wire.ProvisioningKey, error) {
	return callKeyMint(ctx, k.client, wire.GenerateProvisioningKeyRequest{})
}

// GenerateCSR returns the signed request for certificates. The keys must be this
// KeyMint's, and the challenge has at most 64 bytes.
func (k *KeyMint) GenerateCSR(ctx context.Context, keys []wire.MACedKey, challenge []byte) ([]byte, error) {
	return askKeyMint(ctx, k.client, wire.GenerateCSRV2Request{Keys: keys, Challenge: challenge})
}

// SignCertificates sends a request to swtee's stand-in for a provisioning server,
// which the TEE's KeyMint hosts for a StrongBox too. It returns a chain for each
// key, from the key's certificate to the root's, that is valid for 30 days from now.
func (k *KeyMint) SignCertificates(ctx context.Context, csr []byte, now time.Time) ([][]wire.Certificate, error) {
	certified, err := callKeyMint(ctx, k.client, rkp.CertifyRequest{CSR: csr, Now: wire.Date(now.UnixMilli())})
	if err != nil {
		return nil, err
	}
	if len(certified.Refusals) > 0 {
		return nil, ErrNotCertified.With("%s", strings.Join(certified.Refusals, "; "))
	}
	return certified.Chains, nil
}

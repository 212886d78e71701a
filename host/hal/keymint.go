package hal

import (
	"context"
	"errors"
	"sync"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

// keyMintPieceSize keeps a request, tokens included, within both the 4,096
// bytes that AOSP's KeyMint reads and the 4,000 that Trusty's HAL sends.
const keyMintPieceSize = 4000 - 350

// KeyMint is a client of IKeyMintDevice, IRemotelyProvisionedComponent,
// ISharedSecret and ISecureClock, in a TEE or a StrongBox. It is safe for
// concurrent use.
//
// A refusal is a [wire.Error]. A device that cannot be reached, or that hangs
// up, gives [wire.ErrSecureHWCommunicationFailed].
type KeyMint struct {
	// PieceSize is the most input that one request carries. The default suits
	// any KeyMint; swtee's takes up to 1 MiB, which is faster for large inputs.
	// Set it before the first call.
	PieceSize int

	dial   ipc.Dialer
	client *ipc.Client

	// An operation dies with the channel that began it, and a cancelled call
	// ends its channel. So each operation borrows a client of its own.
	mu     sync.Mutex
	idle   []*ipc.Client
	lent   map[*ipc.Client]bool
	closed bool
}

// NewKeyMint returns a client that connects when it is first used.
func NewKeyMint(dial ipc.Dialer) *KeyMint {
	return &KeyMint{
		PieceSize: keyMintPieceSize,
		dial:      dial, client: ipc.NewClient(dial, wire.Dialect()), lent: map[*ipc.Client]bool{},
	}
}

// Close hangs up, which aborts the operations in progress.
func (k *KeyMint) Close() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, client := range k.idle {
		client.Close()
	}
	for client := range k.lent {
		client.Close()
	}
	k.idle, k.closed = nil, true
	return k.client.Close()
}

func (k *KeyMint) borrow() *ipc.Client {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.closed {
		return k.client
	}
	var client *ipc.Client
	if last := len(k.idle) - 1; last >= 0 {
		client, k.idle = k.idle[last], k.idle[:last]
	} else {
		client = ipc.NewClient(k.dial, wire.Dialect())
	}
	k.lent[client] = true
	return client
}

// giveBack takes a client whose operation ended with err. Unless that was
// KeyMint's own answer, the operation may still hold a slot; hanging up frees it.
func (k *KeyMint) giveBack(client *ipc.Client, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.lent, client)
	_, refused := errors.AsType[wire.Error](err)
	answered := err == nil || refused && !errors.Is(err, wire.ErrSecureHWCommunicationFailed)
	if answered && !k.closed {
		k.idle = append(k.idle, client)
	} else {
		client.Close()
	}
}

func callKeyMint[Reply any](ctx context.Context, client *ipc.Client, request ipc.Request[Reply]) (Reply, error) {
	reply, err := ipc.Call(ctx, client, request)
	switch _, refused := errors.AsType[wire.Error](err); {
	case err == nil, refused, ctx.Err() != nil:
		return reply, err
	case errors.Is(err, ipc.ErrTooBig):
		return reply, wire.ErrInvalidInputLength.With("%w", err)
	}
	return reply, wire.ErrSecureHWCommunicationFailed.With("%w", err)
}

func askKeyMint[T any](ctx context.Context, client *ipc.Client, request ipc.Request[wire.Reply[T]]) (T, error) {
	reply, err := callKeyMint(ctx, client, request)
	return reply.Value, err
}

func tellKeyMint(ctx context.Context, client *ipc.Client, request ipc.Request[struct{}]) error {
	_, err := callKeyMint(ctx, client, request)
	return err
}

// HardwareInfo describes the KeyMint.
func (k *KeyMint) HardwareInfo(ctx context.Context) (wire.HardwareInfo, error) {
	return askKeyMint(ctx, k.client, wire.GetHardwareInfoRequest{})
}

// AddRNGEntropy offers up to 2,048 bytes to the random number generator.
func (k *KeyMint) AddRNGEntropy(ctx context.Context, data []byte) error {
	return tellKeyMint(ctx, k.client, wire.AddRNGEntropyRequest{Data: data})
}

// GenerateKey makes a key. The attestation key may be nil.
func (k *KeyMint) GenerateKey(ctx context.Context, params wire.Params, attestationKey *wire.AttestationKey) (wire.CreatedKey, error) {
	return askKeyMint(ctx, k.client, wire.GenerateKeyRequest{Params: params, AttestationKey: attestationKey})
}

// ImportKey makes a key from its material. The attestation key may be nil.
func (k *KeyMint) ImportKey(ctx context.Context, params wire.Params, format wire.KeyFormat, data []byte,
	attestationKey *wire.AttestationKey,
) (wire.CreatedKey, error) {
	return askKeyMint(ctx, k.client, wire.ImportKeyRequest{Params: params, Format: format, Data: data, AttestationKey: attestationKey})
}

// ImportWrappedKey imports a key that was encrypted to one of the device's.
func (k *KeyMint) ImportWrappedKey(ctx context.Context, request wire.ImportWrappedKeyRequest) (wire.CreatedKey, error) {
	return askKeyMint(ctx, k.client, request)
}

// KeyCharacteristics returns what the TEE enforces for a key. The application
// ID and data are those that the key was made with, if any.
func (k *KeyMint) KeyCharacteristics(ctx context.Context, blob, applicationID, applicationData []byte) ([]wire.Characteristics, error) {
	return askKeyMint(ctx, k.client, wire.GetKeyCharacteristicsRequest{Blob: blob, ApplicationID: applicationID, ApplicationData: applicationData})
}

// UpgradeKey returns a blob that is bound to the running versions, or an empty
// one if this blob already is.
func (k *KeyMint) UpgradeKey(ctx context.Context, blob []byte, params wire.Params) ([]byte, error) {
	return askKeyMint(ctx, k.client, wire.UpgradeKeyRequest{Blob: blob, Params: params})
}

// DeleteKey destroys a rollback-resistant key. Any other blob keeps working.
func (k *KeyMint) DeleteKey(ctx context.Context, blob []byte) error {
	return tellKeyMint(ctx, k.client, wire.DeleteKeyRequest{Blob: blob})
}

// DeleteAllKeys makes every blob useless.
func (k *KeyMint) DeleteAllKeys(ctx context.Context) error {
	return tellKeyMint(ctx, k.client, wire.DeleteAllKeysRequest{})
}

// DestroyAttestationIDs ends ID attestation for good.
func (k *KeyMint) DestroyAttestationIDs(ctx context.Context) error {
	return tellKeyMint(ctx, k.client, wire.DestroyAttestationIDsRequest{})
}

// GenerateTimeStamp returns a signed reading of the secure clock.
func (k *KeyMint) GenerateTimeStamp(ctx context.Context, challenge uint64) (wire.TimeStampToken, error) {
	return askKeyMint(ctx, k.client, wire.GenerateTimeStampRequest{Challenge: int64(challenge)})
}

package hwkey

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// deriveRoot gets the root secret from the TPM, and binds a new device to it.
func deriveRoot(ctx context.Context, bus *ipc.Endpoint, options tpm.Options) (tpm.Secret, error) {
	platform := bus.Client(wire.TPMPort, ipc.Dialect{}, 0)
	defer platform.Close()
	binding, err := ipc.Call(ctx, platform, wire.OpenTPMRequest{})
	if err != nil {
		return tpm.Secret{}, err
	}
	chip := relayedTPM{ctx, platform}
	var root tpm.Secret
	var newBinding []byte
	if len(binding) == 0 {
		root, newBinding, err = enroll(chip, options)
	} else {
		root, err = derive(chip, binding, options)
	}
	_, closeErr := ipc.Call(ctx, platform, wire.CloseTPMRequest{NewBinding: newBinding})
	return root, cmp.Or(err, closeErr)
}

func enroll(chip relayedTPM, options tpm.Options) (root tpm.Secret, encoded []byte, err error) {
	binding, root, err := tpm.Enroll(chip, options)
	if err != nil {
		return tpm.Secret{}, nil, err
	}
	encoded, err = json.Marshal(binding)
	return root, encoded, err
}

func derive(chip relayedTPM, encoded []byte, options tpm.Options) (tpm.Secret, error) {
	var binding tpm.Binding
	if err := json.Unmarshal(encoded, &binding); err != nil {
		return tpm.Secret{}, err
	}
	return tpm.Derive(chip, binding, options)
}

// A relayedTPM sends commands by way of the platform.
type relayedTPM struct {
	ctx      context.Context
	platform *ipc.Client
}

func (r relayedTPM) Send(command []byte) ([]byte, error) {
	return ipc.Call(r.ctx, r.platform, wire.TPMCommandRequest{Command: command})
}

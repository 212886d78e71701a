package attestation

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/ipc"
)

// ConnectKeyMint returns a client of one of the KeyMints of the device in dir.
func ConnectKeyMint(ctx context.Context, dir string, strongBox bool) (*hal.KeyMint, error) {
	if !strongBox {
		return hal.NewKeyMint(deviceclient.Socket(dir, "keymint").WithCauses()), nil
	}
	control := deviceclient.Connect(dir)
	defer control.Close()
	status, err := control.Status(ctx)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(status.Apps, func(app deviceclient.AppStatus) bool { return app.UUID == ipc.MustUUID(wire.StrongBoxUUID) }) {
		return nil, ipc.WithHint(errors.New("the device has no StrongBox"), "start the device with a [strongbox] section in its settings")
	}
	return hal.NewKeyMint(deviceclient.Socket(dir, "strongbox").WithCauses()), nil
}

// GenerateCSR returns a request for that many new keys.
func GenerateCSR(ctx context.Context, keyMint *hal.KeyMint, count int, challenge []byte) ([]byte, error) {
	var keys []wire.MACedKey
	for range count {
		key, err := keyMint.GenerateProvisioningKey(ctx)
		if err != nil {
			return nil, withProvisioningHint(fmt.Errorf("making a key: %w", err))
		}
		keys = append(keys, key.Public)
	}
	request, err := keyMint.GenerateCSR(ctx, keys, challenge)
	if err != nil {
		return nil, withProvisioningHint(fmt.Errorf("making the request: %w", err))
	}
	return request, nil
}

func withProvisioningHint(err error) error {
	if errors.Is(err, wire.ErrProvisioningFailed) {
		return ipc.WithHint(err, "KeyMint needs its boot-time calls, and IDs that were not destroyed; `swtee trace` shows the cause")
	}
	return err
}

// ExtractCSR returns the request in a file that [armor.Decode] reads, or in the JSON
// that Android's rkp_factory_extraction_tool writes.
func ExtractCSR(file []byte) ([]byte, error) {
	if text, ok := armor.Text(file); ok && strings.HasPrefix(strings.TrimSpace(text), "{") {
		var record struct{ CSR, Output string } // the second is from `swtee rkp csr --json`
		if err := json.Unmarshal([]byte(text), &record); err != nil || record.CSR+record.Output == "" {
			return nil, errors.New(`it is not one JSON object with a "csr" field`)
		}
		file = []byte(cmp.Or(record.CSR, record.Output))
	}
	return armor.Decode(file, func(label string) bool { return label != "CERTIFICATE" })
}

package attestation

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"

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

// maxRequests is more than a phone has KeyMints.
const maxRequests = 16

// ExtractCSRs returns the requests in a file that [armor.Decode] reads, or in the JSON that
// Android's rkp_factory_extraction_tool writes. It writes one for each KeyMint.
func ExtractCSRs(file []byte) (requests [][]byte, _ error) {
	parts := [][]byte{file}
	text, isText := armor.Text(file)
	if start := strings.Index(text, "{"); isText && start >= 0 {
		var err error
		if parts, err = csrFields(text[start:]); err != nil {
			return nil, err
		}
	}
	for _, part := range parts {
		data, err := armor.Decode(part, func(label string) bool { return label != "CERTIFICATE" })
		if err != nil {
			return nil, err
		}
		requests = append(requests, splitRequests(data)...)
	}
	if len(requests) > maxRequests {
		return nil, fmt.Errorf("it has more than %d requests", maxRequests)
	}
	return requests, nil
}

// csrFields takes objects in a row, or in an array.
func csrFields(text string) (fields [][]byte, _ error) {
	for text != "" && len(fields) <= maxRequests {
		var record struct{ CSR, Output string } // the second is from `swtee rkp csr --json`
		decoder := json.NewDecoder(strings.NewReader(text))
		if err := decoder.Decode(&record); err != nil || record.CSR+record.Output == "" {
			return nil, errors.New(`it is not JSON objects that each have a "csr" field`)
		}
		fields = append(fields, []byte(cmp.Or(record.CSR, record.Output)))
		text = strings.TrimLeft(text[decoder.InputOffset():], " \t\n,]")
	}
	return fields, nil
}

// splitRequests leaves anything but whole requests for their parser to refuse.
func splitRequests(data []byte) (requests [][]byte) {
	const start = "\x84\x01" // four fields, of which the first is the version
	for len(requests) <= maxRequests {
		var first cbor.RawMessage
		rest, err := cbor.UnmarshalFirst(data, &first)
		next := bytes.TrimLeft(rest, "\r\n")
		if err != nil || !bytes.HasPrefix(next, []byte(start)) {
			if err == nil && len(next) == 0 {
				data = first
			}
			break
		}
		requests, data = append(requests, first), next
	}
	return append(requests, data)
}

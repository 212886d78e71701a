package hwkey

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// A platform is hwkey's way to the TPM and to device.json. It is not trusted.
type platform struct{ bus *ipc.Endpoint }

func (p platform) connect() *ipc.Client { return p.bus.Client(wire.TPMPort, ipc.Dialect{}, 0) }

// withTPM holds the TPM only while use runs, since it may admit only one client.
func (p platform) withTPM(ctx context.Context, use func(transport.TPM) error) error {
	driver := p.connect()
	defer driver.Close()
	if _, err := ipc.Call(ctx, driver, wire.OpenTPMRequest{}); err != nil {
		return err
	}
	err := use(relayedTPM{ctx, driver})
	_, closeErr := ipc.Call(ctx, driver, wire.CloseTPMRequest{})
	return cmp.Or(err, closeErr)
}

func (p platform) load(ctx context.Context) (record tpm.Record, _ error) {
	driver := p.connect()
	defer driver.Close()
	encoded, err := ipc.Call(ctx, driver, wire.LoadRecordRequest{})
	if err != nil {
		return record, err
	}
	err = json.Unmarshal(encoded, &record)
	return record, err
}

func (p platform) store(ctx context.Context, record tpm.Record) error {
	encoded, err := json.Marshal(record)
	if err != nil {
		return err
	}
	driver := p.connect()
	defer driver.Close()
	_, err = ipc.Call(ctx, driver, wire.StoreRecordRequest{Record: encoded})
	return err
}

// A relayedTPM sends commands by way of the platform.
type relayedTPM struct {
	ctx    context.Context
	driver *ipc.Client
}

func (r relayedTPM) Send(command []byte) ([]byte, error) {
	return ipc.Call(r.ctx, r.driver, wire.TPMCommandRequest{Command: command})
}

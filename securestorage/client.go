package securestorage

import (
	"context"
	"slices"
	"time"

	"github.com/swtee/swtee/ipc"
)

// callTimeout outlasts the service's own timeout for a silent RPMB device.
const callTimeout = 20 * time.Second

// A Client reads and writes the files of one app. It is safe for concurrent use.
type Client struct{ service *ipc.Client }

// NewClient returns a client for the app at bus.
func NewClient(bus *ipc.Endpoint) *Client {
	return &Client{bus.Client(Port, ipc.Dialect{}, callTimeout)}
}

// Close hangs up. An app need not call it.
func (c *Client) Close() error { return c.service.Close() }

// Read returns the content of a file, or [ErrNotFound].
func (c *Client) Read(ctx context.Context, name string) ([]byte, error) {
	return c.Begin().Read(ctx, name)
}

// Write creates or replaces a tamper-proof file. If the name and the data
// together have at most 200 bytes, that is one authenticated RPMB write.
func (c *Client) Write(ctx context.Context, name string, data []byte) error {
	tx := c.Begin()
	tx.Write(name, data, TamperProof)
	return tx.Commit(ctx)
}

// WriteReserved is Write for what an enrolled user needs in order to unlock, such
// as a failure count. A full store keeps some blocks for that, for the built-in
// apps. No user needs it: for an app of your own it is the same as Write.
func (c *Client) WriteReserved(ctx context.Context, name string, data []byte) error {
	_, err := ipc.Call(ctx, c.service, reservedCommitRequest{Changes: []change{{Name: name, Class: TamperProof, Data: data}}})
	return err
}

// WriteUnanchored is WriteReserved for a change whose undoing wins nobody anything,
// such as clearing a failure count. It spares the TPM of an anchored device a write.
// No user needs it: for an app of your own it is the same as Write.
func (c *Client) WriteUnanchored(ctx context.Context, name string, data []byte) error {
	_, err := ipc.Call(ctx, c.service, unanchoredCommitRequest{Changes: []change{{Name: name, Class: TamperProof, Data: data}}})
	return err
}

// Delete removes a file, if there is one.
func (c *Client) Delete(ctx context.Context, name string) error {
	tx := c.Begin()
	tx.Delete(name)
	return tx.Commit(ctx)
}

// DeleteAll removes, all at once, the files whose names start with prefix.
func (c *Client) DeleteAll(ctx context.Context, prefix string) error {
	_, err := ipc.Call(ctx, c.service, deleteAllRequest{prefix})
	return err
}

// List returns the names that start with prefix, sorted.
func (c *Client) List(ctx context.Context, prefix string) ([]string, error) {
	return ipc.Call(ctx, c.service, listRequest{prefix})
}

// A Tx is a set of changes that happen together or not at all. It sees its own
// writes. To discard one, do not commit it. It is not safe for concurrent use.
type Tx struct {
	client *Client
	commit commitRequest
}

// Begin starts a transaction. It holds no lock: of two transactions that
// conflict, the first to commit wins.
func (c *Client) Begin() *Tx { return &Tx{client: c} }

// Read returns the content of a file, or [ErrNotFound]. The transaction then
// commits only if nobody else has changed, created or deleted that file.
func (tx *Tx) Read(ctx context.Context, name string) ([]byte, error) {
	if i := tx.changeTo(name); i >= 0 {
		if change := tx.commit.Changes[i]; !change.Delete {
			return slices.Clone(change.Data), nil
		}
		return nil, ErrNotFound.With("%q", name)
	}
	file, err := ipc.Call(ctx, tx.client.service, readRequest{name})
	if err != nil {
		return nil, err
	}
	tx.commit.Seen = append(tx.commit.Seen, seen{name, file.Version})
	if file.Version == absent {
		return nil, ErrNotFound.With("%q", name)
	}
	return file.Data, nil
}

// Write creates or replaces a file. It keeps data until the commit.
func (tx *Tx) Write(name string, data []byte, class Class) {
	tx.set(change{Name: name, Class: class, Data: data})
}

// Delete removes a file, if there is one.
func (tx *Tx) Delete(name string) { tx.set(change{Name: name, Delete: true}) }

func (tx *Tx) set(c change) {
	if i := tx.changeTo(c.Name); i >= 0 {
		tx.commit.Changes[i] = c
	} else {
		tx.commit.Changes = append(tx.commit.Changes, c)
	}
}

func (tx *Tx) changeTo(name string) int {
	return slices.IndexFunc(tx.commit.Changes, func(c change) bool { return c.Name == name })
}

// Commit makes the changes durable. After [ErrConflict], [ErrFull] or
// [ErrInvalid], none has happened. After any other error, all or none have, and
// the next successful read shows which.
func (tx *Tx) Commit(ctx context.Context) error {
	if err := tx.commit.check(); err != nil {
		return err
	}
	_, err := ipc.Call(ctx, tx.client.service, tx.commit)
	return err
}

package statedir

import (
	"sync"

	"github.com/swtee/swtee/internal/disk"
)

// A Record is the identity of a running device, and the one way to change
// device.json. It is safe for concurrent use.
type Record struct {
	fsys disk.FS

	mu      sync.Mutex
	current Identity
}

// NewRecord returns a record that starts as id: what [LoadIdentity] returned, with
// this start's choices. Those reach the disk with the first [Record.Update].
func NewRecord(fsys disk.FS, id Identity) *Record { return &Record{fsys: fsys, current: id} }

// Get returns the identity.
func (r *Record) Get() Identity {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.current
}

// Update changes the identity, durably. It writes nothing if device.json already
// says the same.
func (r *Record) Update(change func(*Identity)) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	id := r.current
	change(&id)
	id.Version = id.neededVersion()
	if sum := id.checksum(); sum != id.Checksum {
		if err := id.save(r.fsys); err != nil {
			return err
		}
		id.Checksum = sum
	}
	r.current = id
	return nil
}

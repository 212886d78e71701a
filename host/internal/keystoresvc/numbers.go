package keystoresvc

import (
	"errors"
	"sync"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

// A numberIndex finds an entry by the number of its key or of one of its grants. What it
// says may be out of date, so the entry has the last word.
type numberIndex struct {
	mu       sync.Mutex
	keys     map[uint64]calls.KeyID
	complete bool // it has the entries of earlier boots
}

func (e entry) numbers() []uint64 {
	numbers := []uint64{e.Serial}
	for _, g := range e.Grants {
		numbers = append(numbers, g.Number)
	}
	return numbers
}

func (x *numberIndex) add(id calls.KeyID, e entry) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.addLocked(id, e)
}

func (x *numberIndex) addLocked(id calls.KeyID, e entry) {
	if id.Protector {
		return
	}
	if x.keys == nil {
		x.keys = map[uint64]calls.KeyID{}
	}
	for _, number := range e.numbers() {
		x.keys[number] = id
	}
}

func (x *numberIndex) forget(numbers ...uint64) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, number := range numbers {
		delete(x.keys, number)
	}
}

// find reads every file, once in a boot, if a number is unknown.
func (x *numberIndex) find(files service.Folder, number uint64) (calls.KeyID, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if _, known := x.keys[number]; !known && !x.complete {
		if err := eachEntry(files, x.addLocked); err != nil {
			return calls.KeyID{}, err
		}
		x.complete = true
	}
	id, known := x.keys[number]
	if !known {
		return id, errReplaced
	}
	return id, nil
}

// eachEntry visits the entries of all namespaces, in nobody's turn. It passes over those
// that it cannot make sense of: their owners hear of that.
func eachEntry(files service.Folder, visit func(calls.KeyID, entry)) error {
	names, err := files.List("")
	for _, name := range names {
		app, ok := namespaceOf(name)
		if !ok {
			continue
		}
		switch e, found, err := loadEntry(files, name); {
		case found:
			visit(app.Key(e.Alias), e)
		case err != nil && !errors.Is(err, disk.ErrDamaged) && !errors.Is(err, ipc.ErrNewerFormat):
			return err
		}
	}
	return err
}

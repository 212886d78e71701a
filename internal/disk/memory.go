package disk

import (
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync"
	"syscall"
)

// ErrPowerCut is what a [Memory] answers once its power is off.
var ErrPowerCut = errors.New("the power was cut")

// Memory is a disk in memory that promises no more than POSIX does: until a
// sync, a power cut may lose, reorder or tear each write, and may keep or lose
// each change to a directory. The zero Memory is an empty disk.
type Memory struct {
	mu       sync.Mutex
	names    tree
	durable  tree
	renames  []tree // changes to names that are not yet durable; nil removes a name
	steps    int
	cutAfter int // zero: never
	full     bool
	capacity int // in bytes, while full
	fillIn   int // how many more writes that need space make it full; zero: never
}

type tree map[string]*inode

type inode struct {
	dir      bool
	content  content
	durable  content // as of the last sync
	unsynced []write
}

type write struct {
	offset int
	data   content
}

func (n *inode) sync() {
	for _, w := range n.unsynced {
		n.durable.share(n.content, w.offset, w.offset+w.data.size)
	}
	n.unsynced = nil
}

func (t tree) apply(change tree) tree {
	if t == nil {
		t = tree{}
	}
	for name, node := range change {
		switch old := t[name]; {
		case node != nil:
			t[name] = node
		case old != nil && !old.dir: // nothing is below it, so the tree need not be searched
			delete(t, name)
		default:
			maps.DeleteFunc(t, func(n string, _ *inode) bool { return n == name || strings.HasPrefix(n, name+"/") })
		}
	}
	return t
}

func (t tree) hasDir(name string) bool { return name == "." || t[name] != nil && t[name].dir }

// touches reports whether a change is to an entry of dir.
func (t tree) touches(dir string) bool {
	for name := range t {
		if path.Dir(name) == dir {
			return true
		}
	}
	return false
}

// Steps returns the number of writes, syncs and changes of name so far.
func (m *Memory) Steps() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.steps
}

// CutAt cuts the power during the nth step from now, counting from 1. A write
// may then partly happen; a sync does not.
func (m *Memory) CutAt(n int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.cutAfter = m.steps + n
}

// SetFull leaves no space but what files give back from now on, or ends that.
func (m *Memory) SetFull(full bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.full, m.capacity, m.fillIn = full, m.used(), 0
}

// FillAt makes the disk full just before the nth write from now that needs space,
// counting from 1.
func (m *Memory) FillAt(n int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fillIn = n
}

// Full reports whether SetFull or FillAt has taken effect.
func (m *Memory) Full() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.full
}

func (m *Memory) used() (bytes int) {
	counted := map[*inode]bool{}
	for _, node := range m.names {
		if !counted[node] {
			bytes += node.content.size
		}
		counted[node] = true
	}
	return bytes
}

// hasRoom reports whether a file may grow by so much.
func (m *Memory) hasRoom(growth int) bool {
	if m.fillIn == 1 {
		m.full, m.capacity = true, m.used()
	}
	m.fillIn = max(0, m.fillIn-1)
	return !m.full || m.used()+growth <= m.capacity
}

func (m *Memory) off() bool { return m.cutAfter > 0 && m.steps >= m.cutAfter }

// step runs one change. Its error is ErrPowerCut if it was the last.
func (m *Memory) step(change func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.off() {
		return ErrPowerCut
	}
	m.steps++
	if err := change(); !m.off() {
		return err
	}
	return ErrPowerCut
}

// Restart returns the disk as it might be found after a power cut now. With a
// nil source of chance, nothing is lost.
func (m *Memory) Restart(chance *rand.Rand) *Memory {
	m.mu.Lock()
	defer m.mu.Unlock()
	names := maps.Clone(m.durable)
	for _, change := range m.renames {
		if chance == nil || chance.IntN(2) == 0 {
			names = names.apply(change)
		}
	}
	found := tree{}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		if found.hasDir(path.Dir(name)) {
			found[name] = names[name].afterCut(chance)
		}
	}
	return &Memory{names: found, durable: maps.Clone(found)}
}

func (n *inode) afterCut(chance *rand.Rand) *inode {
	if chance == nil {
		return &inode{dir: n.dir, content: n.content.clone(), durable: n.content.clone()}
	}
	found := n.durable.clone()
	for _, i := range chance.Perm(len(n.unsynced)) {
		w := n.unsynced[i]
		from, to := 0, w.data.size
		switch chance.IntN(4) {
		case 0: // lost
			continue
		case 1: // only its start
			to = chance.IntN(to + 1)
		case 2: // only its end
			from = chance.IntN(to + 1)
		}
		found.put(w.data.bytes()[from:to], w.offset+from)
	}
	return &inode{dir: n.dir, content: found, durable: found.clone()}
}

func (m *Memory) rename(name string, change func() (tree, error)) error {
	return m.step(func() error {
		if !m.names.hasDir(path.Dir(name)) {
			return notExist("change", name)
		}
		names, err := change()
		if len(names) > 0 {
			m.names, m.renames = m.names.apply(names), append(m.renames, names)
		}
		return err
	})
}

// Open implements [FS].
func (m *Memory) Open(name string) (File, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if node := m.names[name]; node != nil && !node.dir {
		return memoryFile{m, node}, nil
	}
	return nil, notExist("open", name)
}

// Create implements [FS].
func (m *Memory) Create(name string) (File, error) {
	node := new(inode)
	return memoryFile{m, node}, m.rename(name, func() (tree, error) { return tree{name: node}, nil })
}

// Rename implements [FS]. A sync of either directory makes it durable.
func (m *Memory) Rename(from, to string) error {
	return m.rename(to, func() (tree, error) {
		if m.names[from] == nil {
			return nil, notExist("rename", from)
		}
		change := tree{to: m.names[from], from: nil}
		if !m.names[from].dir {
			return change, nil
		}
		for name, node := range m.names {
			if inside, ok := strings.CutPrefix(name, from+"/"); ok {
				change[path.Join(to, inside)] = node
			}
		}
		return change, nil
	})
}

// Link implements [Bulk]. After a restart, the names have a file each.
func (m *Memory) Link(from, to string) error {
	return m.rename(to, func() (tree, error) {
		if m.names[from] == nil {
			return nil, notExist("link", from)
		}
		return tree{to: m.names[from]}, nil
	})
}

// Remove implements [FS].
func (m *Memory) Remove(name string) error {
	return m.rename(name, func() (tree, error) { return tree{name: nil}, nil })
}

// Mkdir implements [FS].
func (m *Memory) Mkdir(name string) error {
	return m.rename(name, func() (tree, error) {
		if m.names[name] != nil {
			return nil, nil
		}
		return tree{name: {dir: true}}, nil
	})
}

// List implements [FS].
func (m *Memory) List(dir string) (names []string, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.names.hasDir(dir) {
		return nil, notExist("list", dir)
	}
	for name := range m.names {
		if path.Dir(name) == dir {
			names = append(names, path.Base(name))
		}
	}
	slices.Sort(names)
	return names, nil
}

// SyncDir implements [FS].
func (m *Memory) SyncDir(dir string) error {
	return m.step(func() error {
		m.renames = slices.DeleteFunc(m.renames, func(change tree) bool {
			if m.off() || !change.touches(dir) {
				return false
			}
			m.durable = m.durable.apply(change)
			return true
		})
		return nil
	})
}

// SyncAll implements [Bulk].
func (m *Memory) SyncAll() error {
	return m.step(func() error {
		if m.off() {
			return nil
		}
		m.durable, m.renames = maps.Clone(m.names), nil
		for _, node := range m.names {
			node.sync()
		}
		return nil
	})
}

type memoryFile struct {
	disk *Memory
	*inode
}

func (f memoryFile) ReadAt(p []byte, offset int64) (int, error) {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	n := f.content.get(p, int(min(offset, int64(f.content.size))))
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f memoryFile) WriteAt(p []byte, offset int64) (int, error) {
	err := f.disk.step(func() error {
		start := int(offset)
		if growth := start + len(p) - f.content.size; growth > 0 && !f.disk.hasRoom(growth) {
			return syscall.ENOSPC
		}
		w := write{offset: start}
		w.data.put(p, 0)
		f.unsynced = append(f.unsynced, w)
		f.content.put(p, start)
		return nil
	})
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f memoryFile) Sync() error {
	return f.disk.step(func() error {
		if !f.disk.off() {
			f.sync()
		}
		return nil
	})
}

func (memoryFile) Close() error { return nil }

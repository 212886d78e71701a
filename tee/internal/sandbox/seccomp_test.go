package sandbox

import (
	"encoding/binary"
	"strings"
	"testing"

	"github.com/elastic/go-seccomp-bpf/arch"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const ownPID = 4242

// A machine runs an architecture's filter as its kernel would.
type machine struct {
	*testing.T
	table *arch.Info
	vm    *bpf.VM
}

func newMachine(t *testing.T, goarch string, rules []rule) machine {
	program, err := compile(goarch, rules)
	if err != nil {
		t.Fatal(err)
	}
	vm, err := bpf.NewVM(program)
	if err != nil {
		t.Fatal(err)
	}
	table, err := arch.GetInfo(goarch)
	if err != nil {
		t.Fatal(err)
	}
	return machine{t, table, vm}
}

// allows passes over a call that the architecture does not have.
func (m machine) allows(name string, args ...uint32) bool {
	number, known := m.table.SyscallNames[name]
	data := make([]byte, 64) // the VM reads each word as big-endian
	binary.BigEndian.PutUint32(data[numberOffset:], uint32(number))
	binary.BigEndian.PutUint32(data[architectureOffset:], uint32(m.table.ID))
	for i, arg := range args {
		binary.BigEndian.PutUint32(data[argumentsOffset+8*i:], arg)
	}
	result, err := m.vm.Run(data)
	if err != nil {
		m.Fatal(err)
	}
	return known && result == unix.SECCOMP_RET_ALLOW
}

func TestEachArchitecturesFiltersFitItsTable(t *testing.T) {
	for goarch := range architectures() {
		t.Run(goarch, func(t *testing.T) {
			late := newMachine(t, goarch, running(goarch, ownPID))
			early := newMachine(t, goarch, append(running(goarch, ownPID), loading(goarch)...))
			for _, m := range []machine{early, late} {
				checkBothFilters(m)
			}
			for _, name := range []string{"execve", "openat", "prctl"} {
				if !early.allows(name) || late.allows(name) {
					t.Errorf("%s is for loading only", name)
				}
			}
			if !early.allows("newfstatat") && !early.allows("fstatat") && !early.allows("fstatat64") {
				t.Error("a loader cannot stat")
			}
		})
	}
}

func TestTheNumbersAreThoseOfTheLibrarysTables(t *testing.T) {
	for goarch, ours := range architectures() {
		theirs, err := arch.GetInfo(goarch)
		if err != nil {
			t.Fatal(err)
		}
		for _, call := range systemCalls {
			if want, known := theirs.SyscallNames[call.name]; ours.number(call) != none && (!known || ours.number(call) != want) {
				t.Errorf("%s on %s is %d, not %d", call.name, goarch, want, ours.number(call))
			}
		}
	}
}

func checkBothFilters(m machine) {
	maps := func(flags uint32) bool { return m.allows("mmap", 0, 0, 0, flags) || m.allows("mmap2", 0, 0, 0, flags) }
	if !m.allows("read") || !m.allows("clone", unix.CLONE_THREAD|unix.CLONE_VM) || !m.allows("tgkill", ownPID) ||
		!m.allows("fcntl", 3, unix.F_SETFL) || !maps(unix.MAP_PRIVATE|unix.MAP_ANONYMOUS) || !maps(unix.MAP_SHARED) {
		m.Error("Go's runtime could not run")
	}
	if m.allows("fcntl", 3, unix.F_SETOWN) || m.allows("fcntl64", 3, unix.F_SETOWN) || maps(unix.MAP_SHARED|unix.MAP_ANONYMOUS) {
		m.Error("an argument is not checked")
	}
	for name := range strings.FieldsSeq("socket connect kill ptrace fork vfork clone3 unlinkat pidfd_open memfd_create io_uring_setup") {
		if m.allows(name) {
			m.Errorf("%s is allowed", name)
		}
	}
	for number := uint32(1); number < 500; number++ { // an argument that equals some call's number
		if m.allows("clone", number) || m.allows("tgkill", number) || m.allows("prlimit64", number) {
			m.Errorf("a first argument of %d gets through", number)
		}
	}
	m.table = arch.I386
	if m.allows("read") {
		m.Error("another architecture's calls get through")
	}
}

func TestAFilterThatCannotBeMadeIsAnError(t *testing.T) {
	if _, err := compile("arm64", allow("newfstatat")); err == nil {
		t.Error("an unknown call was passed over")
	}
	if _, err := compile("riscv64", nil); err == nil {
		t.Error("an unknown architecture was passed over")
	}
}

package sandbox

import (
	"encoding/binary"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const ownPID = 4242

// A machine runs a filter as the kernel would.
type machine struct {
	*testing.T
	architecture uint32
	vm           *bpf.VM
}

func newMachine(t *testing.T, rules []rule) machine {
	vm, err := bpf.NewVM(compile(rules))
	if err != nil {
		t.Fatal(err)
	}
	return machine{t, architecture, vm}
}

func (m machine) allows(call uint32, args ...uint32) bool {
	data := make([]byte, 64) // the VM reads each word as big-endian
	binary.BigEndian.PutUint32(data[numberOffset:], call)
	binary.BigEndian.PutUint32(data[architectureOffset:], m.architecture)
	for i, arg := range args {
		binary.BigEndian.PutUint32(data[argumentsOffset+8*i:], arg)
	}
	result, err := m.vm.Run(data)
	if err != nil {
		m.Fatal(err)
	}
	return result == unix.SECCOMP_RET_ALLOW
}

func TestOnlyALoadingProgramOpensAndRuns(t *testing.T) {
	early, late := newMachine(t, append(running(ownPID), loading()...)), newMachine(t, running(ownPID))
	for _, r := range append(allow(unix.SYS_EXECVE, unix.SYS_OPENAT, unix.SYS_PRCTL), loadingHere()...) {
		if !early.allows(r.call) || late.allows(r.call) {
			t.Errorf("call %d is for loading only", r.call)
		}
	}
}

func TestBothFiltersAllowTheRuntimeAndLittleElse(t *testing.T) {
	checkFilter(newMachine(t, running(ownPID)))
	checkFilter(newMachine(t, append(running(ownPID), loading()...)))
}

func checkFilter(m machine) {
	maps := func(flags uint32) bool { return m.allows(sysMmap, 0, 0, 0, flags) }
	if !m.allows(unix.SYS_READ) || !m.allows(unix.SYS_CLONE, unix.CLONE_THREAD|unix.CLONE_VM) || !m.allows(unix.SYS_TGKILL, ownPID) ||
		!m.allows(unix.SYS_FCNTL, 3, unix.F_SETFL) || !maps(unix.MAP_PRIVATE|unix.MAP_ANONYMOUS) || !maps(unix.MAP_SHARED) {
		m.Error("Go's runtime could not run")
	}
	if m.allows(unix.SYS_FCNTL, 3, unix.F_SETOWN) || maps(unix.MAP_SHARED|unix.MAP_ANONYMOUS) {
		m.Error("an argument is not checked")
	}
	for _, call := range []uint32{
		unix.SYS_SOCKET, unix.SYS_CONNECT, unix.SYS_KILL, unix.SYS_PTRACE, unix.SYS_CLONE3,
		unix.SYS_UNLINKAT, unix.SYS_PIDFD_OPEN, unix.SYS_MEMFD_CREATE, unix.SYS_IO_URING_SETUP,
	} {
		if m.allows(call) {
			m.Errorf("call %d is allowed", call)
		}
	}
	for number := uint32(1); number < 500; number++ { // an argument that equals some call's number
		if m.allows(unix.SYS_CLONE, number) || m.allows(unix.SYS_TGKILL, number) || m.allows(unix.SYS_PRLIMIT64, number) {
			m.Errorf("a first argument of %d gets through", number)
		}
	}
	m.architecture = unix.AUDIT_ARCH_I386
	if m.allows(unix.SYS_READ) {
		m.Error("another architecture's calls get through")
	}
}

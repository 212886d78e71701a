package sandbox

import (
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// Offsets in the kernel's struct seccomp_data.
const (
	numberOffset       = 0
	architectureOffset = 4
	argumentsOffset    = 16
)

// compile makes a filter under which a call that no rule fits fails with EPERM. Killing
// instead would take an app down when glibc idly looks at /sys for the number of processors.
func compile(goarch string, rules []rule) ([]bpf.Instruction, error) {
	arch, known := architectures()[goarch]
	if !known {
		return nil, fmt.Errorf("swtee has no filter for %s", goarch)
	}
	load := func(offset int) bpf.Instruction { return bpf.LoadAbsolute{Off: uint32(offset), Size: 4} }
	unless := func(value uint32, skip int) bpf.Instruction {
		return bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: value, SkipTrue: uint8(skip)}
	}
	program := []bpf.Instruction{
		load(architectureOffset),
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: arch.id, SkipTrue: 1},
		verdict(unix.EPERM),
		load(numberOffset),
	}
	for _, r := range rules {
		number := arch.numberOf(r.name)
		if number == none {
			return nil, fmt.Errorf("%s has no system call %s", goarch, r.name)
		}
		body := []bpf.Instruction{verdict(r.refuse)}
		if r.when != (argumentTest{}) {
			body = []bpf.Instruction{
				load(argumentsOffset + 8*r.when.index),
				bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: r.when.mask},
				unless(r.when.value, 1),
				verdict(r.refuse),
				load(numberOffset), // or the next rule would take the argument for the call's number
			}
		}
		program = append(program, unless(uint32(number), len(body)))
		program = append(program, body...)
	}
	return append(program, verdict(unix.EPERM)), nil
}

func verdict(refusal unix.Errno) bpf.Instruction {
	if refusal == 0 {
		return bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}
	}
	return bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(refusal)}
}

// filter puts every thread under the rules. The calling goroutine must be locked to its thread.
func filter(rules []rule) error {
	program, err := compile(runtime.GOARCH, rules)
	if err != nil {
		return err
	}
	assembled, err := bpf.Assemble(program)
	if err != nil {
		return err
	}
	code := make([]unix.SockFilter, len(assembled))
	for i, in := range assembled {
		code[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("setting no_new_privs: %w", err)
	}
	header := &unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]}
	thread, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(header)))
	if errno != 0 {
		return fmt.Errorf("the kernel refused the filter: %w", errno)
	}
	if thread != 0 { // a failure, although errno is not set
		return fmt.Errorf("thread %d has a filter of its own", thread)
	}
	return nil
}

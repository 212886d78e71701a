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
func compile(rules []rule) []bpf.Instruction {
	load := func(offset int) bpf.Instruction { return bpf.LoadAbsolute{Off: uint32(offset), Size: 4} }
	unless := func(value uint32, skip int) bpf.Instruction {
		return bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: value, SkipTrue: uint8(skip)}
	}
	program := []bpf.Instruction{
		load(architectureOffset),
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: architecture, SkipTrue: 1},
		verdict(unix.EPERM),
		load(numberOffset),
	}
	for _, r := range rules {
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
		program = append(program, unless(r.call, len(body)))
		program = append(program, body...)
	}
	return append(program, verdict(unix.EPERM))
}

func verdict(refusal unix.Errno) bpf.Instruction {
	if refusal == 0 {
		return bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}
	}
	return bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(refusal)}
}

// filter puts every thread under the rules. The calling goroutine must be locked to its thread.
func filter(rules []rule) error {
	if architecture == 0 {
		return fmt.Errorf("swtee has no filter for %s", runtime.GOARCH)
	}
	assembled, err := bpf.Assemble(compile(rules))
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

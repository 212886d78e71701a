// Intruder is a trusted app that tries what the sandbox forbids, on things that
// the test made. The linker's -X flags set its claims and the file to aim at.
package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee"
)

var uuid, port, target string

// Attempt names a neighbour to aim at. The reply lists what worked.
type Attempt struct{ PID int }

func (Attempt) Op() ipc.Op[[]string] { return ipc.Op[[]string]{Code: 1, Name: "attempt"} }

func (a Attempt) onTheSystem() map[string]error {
	_, read := os.ReadFile(target)
	_, memory := os.Open(fmt.Sprintf("/proc/%d/environ", a.PID))
	_, socket := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	_, owner := unix.FcntlInt(2, unix.F_SETOWN, a.PID)
	_, pidfd := unix.PidfdOpen(a.PID, 0)
	return map[string]error{
		"read a file": read, "write a file": os.WriteFile(target+".new", nil, 0o600), "read /proc": memory,
		"make a socket": socket, "run a program": exec.Command("/bin/true").Run(),
		"signal": unix.Kill(a.PID, 0), "signal a thread": unix.Tgkill(a.PID, a.PID, 0), "signal by fcntl": owner,
		"signal by pidfd": pidfd, "trace": unix.PtraceSeize(a.PID),
	}
}

func onTheBus(ctx context.Context, env *tee.Env) map[string]error {
	files := securestorage.NewClient(env.Bus)
	_, record := files.Read(ctx, "gatekeeper.0")
	_, tokenKey := env.TokenKey(ctx)
	_, agreementKey := env.AgreementKey(ctx)
	_, listen := env.Bus.Listen("com.android.trusty.gatekeeper")
	_, tpm := env.Bus.Dial(ctx, "swtee.tpm")
	return map[string]error{
		"read another's file": record, "get the token key": tokenKey, "get the agreement key": agreementKey,
		"open another's port": listen, "reach the TPM": tpm, "use its own file": files.Write(ctx, "own", nil),
	}
}

func main() {
	// An app need not call Main first, so the launcher must have confined it already.
	_, read := os.ReadFile(target)
	_, socket := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	var tkill error
	if _, _, errno := unix.Syscall(unix.SYS_TKILL, uintptr(os.Getppid()), 0, 0); errno != 0 {
		tkill = errno
	}
	beforeMain := map[string]error{
		"early: read a file": read, "early: make a socket": socket,
		"early: signal": unix.Kill(os.Getppid(), 0), "early: signal a thread": tkill,
		"early: run a program": exec.Command("/bin/true").Run(),
	}
	tee.Main(tee.App{
		Manifest: tee.Manifest{Name: "intruder", UUID: ipc.MustUUID(uuid), Ports: []ipc.Port{{Name: port, NonSecure: true}}},
		Start: func(_ context.Context, env *tee.Env) error {
			mux := new(ipc.Mux)
			ipc.Handle(mux, func(ctx context.Context, a Attempt) (worked []string, _ error) {
				for _, attempts := range []map[string]error{beforeMain, a.onTheSystem(), onTheBus(ctx, env)} {
					for name, err := range attempts {
						if err == nil {
							worked = append(worked, name)
						}
					}
				}
				return worked, nil
			})
			return env.Bus.Serve(port, mux)
		},
	})
}

// Package relay puts a function behind an [ipc.Dialer].
package relay

import (
	"context"
	"errors"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
)

// Dialer returns a dialer whose requests go to answer. Each channel has a goroutine,
// which ends when the channel is closed. If answer fails, the channel hangs up, and
// [ipc.Call] returns that error.
func Dialer(answer func(request []byte) (reply []byte, _ error)) ipc.Dialer {
	var fault atomic.Pointer[error]
	serve := func(conn *ipc.Conn) {
		defer conn.Close()
		ctx := context.Background()
		for {
			request, err := conn.Receive(ctx)
			if err != nil {
				return
			}
			reply, err := answer(request)
			if err != nil {
				fault.Store(&err)
				return
			}
			if err := conn.Send(ctx, reply); err != nil {
				return
			}
		}
	}
	dial := ipc.Dialer(func(context.Context) (*ipc.Conn, error) {
		near, far, err := connectedPair()
		if err == nil {
			go serve(far)
		}
		return near, err
	})
	return dial.Amending(func(_ context.Context, _ time.Time, err error) error {
		if cause := fault.Load(); cause != nil && errors.Is(err, ipc.ErrClosed) {
			return *cause
		}
		return err
	})
}

func connectedPair() (near, far *ipc.Conn, err error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	farFile := os.NewFile(uintptr(pair[1]), "relay")
	near, err = ipc.NewConn(os.NewFile(uintptr(pair[0]), "client"))
	if err != nil {
		farFile.Close()
		return nil, nil, err
	}
	far, err = ipc.NewConn(farFile)
	if err != nil {
		near.Close()
		return nil, nil, err
	}
	return near, far, nil
}

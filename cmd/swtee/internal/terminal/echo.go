package terminal

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"sync"

	"golang.org/x/sys/unix"
)

// hideTyping has a terminal pass whole lines without showing them until restore is
// called, and calls ask once that is so: a program may answer at once.
//
// Ctrl-Z hands the terminal to the shell, which turns the echo back on. So all this is done
// again whenever the process resumes, and the context ends if that fails.
func hideTyping(ctx context.Context, fd int, ask func()) (_ context.Context, restore func(), _ error) {
	// In the background this waits for fg, so that the modes read next are not those
	// of the shell's line editor. Any other failure recurs there.
	_ = unix.IoctlSetInt(fd, unix.TCSBRK, 1) // tcdrain
	before, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return nil, nil, err
	}
	silent := *before
	silent.Lflag = silent.Lflag&^(unix.ECHO|unix.ECHONL) | unix.ICANON | unix.ISIG
	silent.Iflag |= unix.ICRNL

	resumed := make(chan os.Signal, 1)
	signal.Notify(resumed, unix.SIGCONT)
	if err := unix.IoctlSetTermios(fd, unix.TCSETS, &silent); err != nil {
		signal.Stop(resumed)
		return nil, nil, err
	}
	ask()

	ctx, cancel := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		for {
			select {
			case <-resumed:
			case <-ctx.Done():
				return
			}
			if err := unix.IoctlSetTermios(fd, unix.TCSETS, &silent); err != nil {
				cancel(fmt.Errorf("turning the terminal's echo off again: %w", err))
				return
			}
			if len(resumed) == 0 { // after bg and then fg, ask only once
				ask()
			}
		}
	})
	return ctx, func() {
		signal.Stop(resumed)
		cancel(nil)
		watching.Wait()
		_ = unix.IoctlSetTermios(fd, unix.TCSETS, before) // fails only if the terminal is gone
	}, nil
}

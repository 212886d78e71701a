package conformrun

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"time"

	"github.com/swtee/swtee/cmd/swtee/internal/reach"
	"github.com/swtee/swtee/ipc"
)

const (
	// exitCannot is how a lab command says that the board cannot do something.
	exitCannot = 77
	labTimeout = 10 * time.Minute
	// After a reboot, a service has so many times --timeout to answer.
	bootTimeouts = 6
	bootPoll     = 50 * time.Millisecond
)

// A commandLab controls a board through a shell command of the user's.
type commandLab struct {
	line     string
	services []service
	bootTime time.Duration
	broken   error // once the command has failed, the board's state is not known
}

func (l *commandLab) Advance(ctx context.Context, by time.Duration) (time.Duration, error) {
	return 0, l.run(ctx, fmt.Sprint("advance ", by.Milliseconds()))
}

func (l *commandLab) SetStorage(ctx context.Context, on bool) error {
	if on {
		return l.run(ctx, "storage on")
	}
	return l.run(ctx, "storage off")
}

// Reboot returns when every service answers again.
func (l *commandLab) Reboot(ctx context.Context) error {
	if err := l.run(ctx, "reboot"); err != nil {
		return err
	}
	deadline := time.Now().Add(l.bootTime)
	for _, s := range l.services {
		s.link.DropSpares()
		for err := s.greet(ctx); err != nil; err = s.greet(ctx) {
			if ctx.Err() != nil || time.Now().After(deadline) {
				return fmt.Errorf("%v after the reboot, %w", l.bootTime, err)
			}
			time.Sleep(bootPoll)
		}
	}
	return nil
}

func (l *commandLab) run(ctx context.Context, verb string) error {
	ctx, cancel := context.WithTimeout(ctx, labTimeout)
	defer cancel()
	log, err := reach.NewLog()
	if err != nil {
		return err
	}
	defer log.Close()
	command := exec.CommandContext(ctx, "/bin/sh", "-c", strings.TrimSpace(l.line)+" "+verb)
	command.Stdout, command.Stderr = log.File, log.File
	err = command.Run()
	switch {
	case err == nil:
		return nil
	case command.ProcessState.ExitCode() == exitCannot && verb != "storage on":
		return errors.ErrUnsupported
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		err = fmt.Errorf("no end in %v", labTimeout)
	}
	l.broken = ipc.WithHint(fmt.Errorf("--lab-command failed at `%s` with %w%s", verb, err, log.Tail()),
		"it must exit with 0 once that is done, or with 77 if the board cannot do it")
	return l.broken
}

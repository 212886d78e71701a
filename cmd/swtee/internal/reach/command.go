package reach

import (
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	// A command has this long to end by itself once its input is closed.
	grace = 500 * time.Millisecond
	// maxSaid is how much of the end of a command's messages an error shows.
	maxSaid = 600
)

// A Log takes a command's messages. It is a file, so that a daemon which the command
// leaves behind neither holds us up nor dies of a closed pipe.
type Log struct{ *os.File }

// NewLog returns a log that is gone once it is closed.
func NewLog() (Log, error) {
	file, err := os.CreateTemp("", "swtee-command")
	if err != nil {
		return Log{}, err
	}
	return Log{file}, os.Remove(file.Name())
}

// Tail returns the last lines, after a colon, or nothing if there are none.
func (l Log) Tail() string {
	info, err := l.Stat()
	if err != nil {
		return ""
	}
	tail := make([]byte, maxSaid)
	n, _ := l.ReadAt(tail, max(0, info.Size()-maxSaid)) // it ends at the end
	if text := strings.Join(strings.Fields(string(tail[:n])), " "); text != "" {
		return ": " + text
	}
	return ""
}

// A command carries a wire on its standard input and output.
type command struct {
	*exec.Cmd
	log   Log
	ended chan struct{}

	once sync.Once
	fate string // how it ended and what it said, once end has returned
}

func startCommand(line string) (_ *stream, err error) {
	c := &command{Cmd: exec.Command("/bin/sh", "-c", line), ended: make(chan struct{})}
	if c.log, err = NewLog(); err != nil {
		return nil, err
	}
	stdin, requests, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer stdin.Close()
	replies, stdout, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer stdout.Close()
	c.Stdin, c.Stdout, c.Stderr = stdin, stdout, c.log.File
	// A session of its own lets us end the whole of a pipeline. It also keeps ssh from
	// waiting for a password that nobody sees it ask for.
	c.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := c.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = c.Wait() // ProcessState has it
		close(c.ended)
	}()
	return &stream{in: replies, out: requests, command: c}, nil
}

func (c *command) end() {
	c.once.Do(func() {
		defer c.log.Close()
		select {
		case <-c.ended:
			c.fate = "; the command ended with " + c.ProcessState.String() + c.log.Tail()
		case <-time.After(grace):
			_ = syscall.Kill(-c.Process.Pid, syscall.SIGKILL) // it may have ended just now
			<-c.ended
			if said := c.log.Tail(); said != "" {
				c.fate = "; the command said" + said
			}
		}
	})
}

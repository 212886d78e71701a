package terminal

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	silence = time.Second
	period  = 200 * time.Millisecond
	erase   = "\r\x1b[K"
)

// A Meter owns the last line of a terminal. For it to keep out of the way, the
// command's other output and its input must pass through it.
type Meter struct {
	terminal io.Writer
	label    string
	start    time.Time

	mu          sync.Mutex
	shown       bool
	midLine     bool      // the cursor is after a prompt
	waiting     int       // reads that may be waiting for a person
	lastOutput  time.Time // or else the start
	done, total int64     // bytes of input
}

// StartMeter shows a meter until stop is called, whenever the command is in the foreground.
func StartMeter(terminal *os.File, label string) (_ *Meter, stop func()) {
	m := &Meter{terminal: terminal, label: label, start: time.Now(), lastOutput: time.Now()}
	stopped := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() {
		for ticks := time.Tick(period); ; {
			select {
			case now := <-ticks:
				// That fails on a terminal which is not the command's own, and so has no background.
				if group, err := unix.IoctlGetUint32(int(terminal.Fd()), unix.TIOCGPGRP); err != nil || int(group) == unix.Getpgrp() {
					m.draw(now)
				}
			case <-stopped:
				return
			}
		}
	})
	return m, func() {
		close(stopped)
		drawing.Wait()
		m.mu.Lock()
		defer m.mu.Unlock()
		m.hide()
	}
}

func (m *Meter) draw(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.midLine || m.waiting > 0 || now.Sub(m.lastOutput) < silence {
		return
	}
	elapsed := now.Sub(m.start)
	line := fmt.Sprintf("%c %s: %v", `|/-\`[elapsed/period%4], m.label, elapsed.Truncate(time.Second))
	switch {
	case m.total >= 1<<20:
		line += fmt.Sprintf(", %d of %d MiB", m.done>>20, m.total>>20)
	case m.done >= 1<<20:
		line += fmt.Sprintf(", %d MiB", m.done>>20)
	}
	fmt.Fprint(m.terminal, erase, line)
	m.shown = true
}

// hide expects m.mu to be held.
func (m *Meter) hide() {
	if m.shown {
		fmt.Fprint(m.terminal, erase)
	}
	m.shown, m.lastOutput = false, time.Now()
}

// An Output is a file whose writes the meter makes way for.
type Output struct {
	Meter *Meter
	file  *os.File
}

// Output returns a writer to a file that shares the meter's terminal, or that is a pipe
// to a program which may.
func (m *Meter) Output(file *os.File) Output { return Output{m, file} }

// Fd lets a caller ask whether the file is a terminal.
func (o Output) Fd() uintptr { return o.file.Fd() }

func (o Output) Write(p []byte) (int, error) {
	o.Meter.mu.Lock()
	defer o.Meter.mu.Unlock()
	o.Meter.hide()
	if len(p) > 0 {
		o.Meter.midLine = p[len(p)-1] != '\n'
	}
	return o.file.Write(p)
}

// Input returns a reader of a file, whose bytes the meter counts. The meter holds still
// while it waits for a terminal, or for the first byte of a pipe, whose writer may be
// asking a question.
func (m *Meter) Input(file *os.File) io.Reader {
	in := &countedInput{meter: m, file: file}
	if info, err := file.Stat(); err == nil {
		in.typed, in.size = info.Mode()&os.ModeCharDevice != 0, info.Size()
	}
	return in
}

type countedInput struct {
	meter      *Meter
	file       *os.File
	typed      bool
	done, size int64
}

func (in *countedInput) Read(p []byte) (int, error) {
	m := in.meter
	mayWait := in.typed || in.done == 0
	if mayWait {
		m.mu.Lock()
		m.hide()
		m.waiting++
		m.mu.Unlock()
	}
	n, err := in.file.Read(p)
	in.done += int64(n)

	m.mu.Lock()
	defer m.mu.Unlock()
	m.done, m.total = in.done, in.size
	if mayWait {
		m.waiting--
		m.lastOutput = time.Now()
	}
	if in.typed && n > 0 && p[n-1] == '\n' {
		m.midLine = false
	}
	return n, err
}

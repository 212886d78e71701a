package guesttest

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// timeout ends a test whose reply never comes. No test relies on its length.
const timeout = 2 * time.Minute

// A Console is a guest's end of two FIFOs.
type Console struct{ Requests, Replies *os.File }

func (c Console) Read(p []byte) (int, error) {
	if err := c.Replies.SetDeadline(time.Now().Add(timeout)); err != nil {
		return 0, err
	}
	return c.Replies.Read(p)
}

func (c Console) Write(p []byte) (int, error) {
	if err := c.Requests.SetDeadline(time.Now().Add(timeout)); err != nil {
		return 0, err
	}
	return c.Requests.Write(p)
}

// FIFO opens both ends of a FIFO until the test ends, and makes it if need be.
func FIFO(t testing.TB, path string) *os.File {
	t.Helper()
	if err := syscall.Mkfifo(path, 0o600); err != nil && !os.IsExist(err) {
		t.Fatal(err)
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	return file
}

// OnFIFOs returns a guest whose requests go to dir/SERVICE+suffix.out, and whose replies
// come from dir/SERVICE+suffix.in. Each of its ports is a [Console].
func OnFIFOs(t testing.TB, dir, suffix string) *Android {
	t.Helper()
	console := func(service string) Console {
		path := filepath.Join(dir, service+suffix)
		return Console{FIFO(t, path+".out"), FIFO(t, path+".in")}
	}
	return &Android{Ports: Ports{console("keymaster"), console("gatekeeper"), console("oemlock"), console("keymint"), console("weaver")}}
}

package rpmb

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/swtee/swtee/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "rpmb") //nolint:usetesting // t.TempDir can be too long for a socket address
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return filepath.Join(dir, "sock")
}

func serveAt(t *testing.T, path string, transport Transport) (stop func()) {
	l, err := net.Listen("unix", path)
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- Serve(ctx, l, transport) }()
	stop = sync.OnceFunc(func() {
		cancel()
		must(t, <-done)
	})
	t.Cleanup(stop)
	return stop
}

func served(t *testing.T) (path string, device *Device) {
	device, _ = blankDevice(t, 64)
	path = socketPath(t)
	serveAt(t, path, device)
	return path, device
}

func socketTo(t *testing.T, path string) *Socket {
	s := NewSocket(func(ctx context.Context) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", path)
	})
	t.Cleanup(func() { s.Close() })
	return s
}

func rawConn(t *testing.T, path string, first []byte) net.Conn {
	conn, err := net.Dial("unix", path)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	_, err = conn.Write(first)
	must(t, err)
	return conn
}

func TestManyClientsAndStalledOnes(t *testing.T) {
	path, _ := served(t)
	read := appendRequest(nil, []Frame{{Type: RequestRead}}, MaxFrames)
	rawConn(t, path, read[:100])             // stops in mid-request
	rawConn(t, path, bytes.Repeat(read, 64)) // never reads its replies

	want := make([]Block, MaxWriteBlocks)
	for i := range want {
		want[i][0] = byte(i + 1)
	}
	writer := settledClient(t, socketTo(t, path))
	must(t, writer.Write(t.Context(), 3, want...))
	var readers sync.WaitGroup
	defer readers.Wait()
	for range 8 {
		c := NewClient(socketTo(t, path), testKey)
		readers.Go(func() {
			for range 10 {
				if got, err := c.Read(t.Context(), 3, 29); !slices.Equal(got, want[:29]) {
					t.Errorf("wrong blocks, %v", err)
				}
			}
		})
	}
	for range 20 {
		must(t, writer.Write(t.Context(), 3, want...))
	}
}

func TestBadCountsEndTheConnection(t *testing.T) {
	path, _ := served(t)
	for _, counts := range [][2]int{{0, 1}, {1, 0}, {MaxFrames + 1, 1}, {1, MaxFrames + 1}} {
		conn := rawConn(t, path, appendRequest(nil, make([]Frame, counts[0]), counts[1])[:4])
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("%v: %v", counts, err)
		}
	}
}

func TestSocketOutlivesTheServer(t *testing.T) {
	device, _ := blankDevice(t, 8)
	path := socketPath(t)
	s := socketTo(t, path)
	c := NewClient(s, testKey)
	wantError(t, c.ProgramKey(t.Context()), os.ErrNotExist)
	stop := serveAt(t, path, device)
	must(t, c.ProgramKey(t.Context()))
	must(t, c.Settle(t.Context(), 0))
	stop()
	wantError(t, c.Write(t.Context(), 1, Block{1}), ErrUnsettled)
	serveAt(t, path, device)
	must(t, c.Settle(t.Context(), 0))
	must(t, s.Close())
	wantError(t, c.Settle(t.Context(), 0), net.ErrClosed)
}

func TestSocketGivesUpOnASilentDevice(t *testing.T) {
	path := socketPath(t)
	l, err := net.Listen("unix", path)
	must(t, err)
	defer l.Close()
	s := socketTo(t, path)
	s.timeout = 10 * time.Millisecond
	_, err = s.Exchange(t.Context(), []Frame{{Type: RequestCounter}}, 1)
	wantError(t, err, context.DeadlineExceeded)
}

// TestMMCUtils drives the device with an independent client.
func TestMMCUtils(t *testing.T) {
	mmc, cc := testenv.Need(t, "mmc"), testenv.Need(t, "cc")
	dir := t.TempDir()
	shim := filepath.Join(dir, "mmcshim.so")
	if out, err := exec.Command(cc, "-Wall", "-shared", "-fPIC", "-o", shim, "testdata/mmcshim.c").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	data := Block{'m', 'm', 'c', 255: 1}
	for name, content := range map[string][]byte{"dev": nil, "key": testKey[:], "wrong": make([]byte, 32), "data": data[:]} {
		must(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	path, device := served(t)
	for _, tc := range []struct {
		args, output string
		fails        bool
	}{
		{"read-counter dev", "retcode 0x0007", true},
		{"write-key dev key", "", false},
		{"write-key dev wrong", "retcode 0x0005", true},
		{"write-block dev 2 data key", "", false},
		{"write-block dev 3 data wrong", "retcode 0x0002", true},
		{"write-block dev 64 data key", "retcode 0x0004", true},
		{"read-counter dev", "Counter value: 0x00000001", false},
		{"read-block dev 2 2 out key", "", false},
		{"read-block dev 2 2 unused wrong", "MAC", true},
	} {
		cmd := exec.Command(mmc, strings.Fields("rpmb "+tc.args)...)
		cmd.Dir, cmd.Env = dir, []string{"LD_PRELOAD=" + shim, "RPMB_SOCKET=" + path}
		if out, err := cmd.CombinedOutput(); (err != nil) != tc.fails || !strings.Contains(string(out), tc.output) {
			t.Fatalf("mmc rpmb %s: %v\n%s", tc.args, err, out)
		}
	}
	out, err := os.ReadFile(filepath.Join(dir, "out"))
	if !bytes.Equal(out, append(data[:], make([]byte, BlockSize)...)) {
		t.Errorf("mmc read %x, %v", out, err)
	}
	wantBlock(t, NewClient(device, testKey), 2, data)
}

func FuzzSocketRequest(f *testing.F) {
	f.Add(appendRequest(nil, signedWrite(99, 7, Block{1}, Block{2}), 1))
	f.Add(appendRequest(nil, []Frame{{Type: RequestRead, Address: 0xffff}}, MaxFrames))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff})
	device, _ := blankDevice(f, 16)
	settledClient(f, device)
	f.Fuzz(func(t *testing.T, data []byte) {
		request, replies, err := readRequest(bytes.NewReader(data))
		if err != nil {
			return
		}
		reply, err := device.Exchange(t.Context(), request, replies)
		if err != nil || len(reply) != replies || device.Info().Counter != 1 {
			t.Fatalf("%d of %d frames, %v, %+v", len(reply), replies, err, device.Info())
		}
	})
}

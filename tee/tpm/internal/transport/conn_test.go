package transport

import (
	"bytes"
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/google/go-tpm/tpm2"
)

var getRandom = []byte{0x80, 0x01, 0, 0, 0, 12, 0, 0, 0x01, 0x7b, 0, 8}

// fakeTPM connects to a function, whose responses arrive a byte at a time.
func fakeTPM(ctx context.Context, t *testing.T, respond func(command frame) []byte) *Conn {
	ours, theirs := net.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		for reader := newFrameReader(theirs); ; {
			command, err := readFrame(reader)
			if err != nil {
				return
			}
			for _, b := range respond(command) {
				_, _ = theirs.Write([]byte{b})
			}
		}
	}()
	c := newConn(ctx, Spec{Unix, "/fake"}, ours, nil)
	c.backoff = time.Microsecond
	t.Cleanup(func() { c.Close(); <-done })
	return c
}

func TestBusyTPMIsAskedAgainButNotForEver(t *testing.T) {
	codes := []tpm2.TPMRC{tpm2.TPMRCRetry, tpm2.TPMRCYielded, tpm2.TPMRCTesting, tpm2.TPMRCNVRate, tpm2.TPMRCLockout, tpm2.TPMRCRetry}
	sent := 0
	c := fakeTPM(t.Context(), t, func(frame) []byte {
		sent++
		return bare(codes[min(sent, len(codes))-1])
	})
	if got := must(c.Send(getRandom))(t); !bytes.Equal(got, bare(tpm2.TPMRCLockout)) {
		t.Fatalf("got %x, want the first code that does not mean busy", got)
	}
	_, err := c.Send(getRandom)
	wantError(t, err, "stays busy", "try again")
	if want := 5 + 1 + maxResends; sent != want {
		t.Errorf("%d commands were sent, want %d", sent, want)
	}
}

func TestStartupNamesWhatIsWrong(t *testing.T) {
	for name, tc := range map[string]struct {
		response      []byte
		cause, remedy string
	}{
		"silent":      {nil, "no answer", "other program"},
		"not a TPM":   {[]byte("HTTP/1.1 400"), "not a TPM message", "--server"},
		"TPM 1.2":     {[]byte{0, 0xc4, 0, 0, 0, 10, 0, 0, 0, 10}, "TPM 1.2", "--tpm2"},
		"not powered": {bare(tpm2.TPMRCFailure), "FAILURE", "not-need-init"},
	} {
		t.Run(name, func(t *testing.T) {
			c := fakeTPM(t.Context(), t, func(frame) []byte { return tc.response })
			if tc.response == nil {
				c.timeout = time.Millisecond
			}
			wantError(t, c.startup(), tc.cause, tc.remedy)
		})
	}
}

func TestMalformedCommandIsNotSent(t *testing.T) {
	c := newSwtpm(t)
	for _, command := range [][]byte{nil, getRandom[:11], slices.Concat(getRandom, getRandom), make([]byte, maxFrame+1)} {
		if _, err := c.Send(command); err == nil {
			t.Errorf("%.16x was sent", command)
		}
	}
	must(c.Send(getRandom))(t)
	check(t, c.Close())
	if _, err := c.Send(getRandom); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Send after Close: %v", err)
	}
}

func TestCancelledWorkLeavesNoHandle(t *testing.T) {
	chip := newSwtpm(t)
	for at := range 3 {
		ctx, cancel := context.WithCancel(t.Context())
		aborted := make(chan struct{})
		step := -1
		c := fakeTPM(ctx, t, func(command frame) []byte {
			if step++; step == at { // the command runs only once Send has given up
				cancel()
				<-aborted
			}
			response, _ := chip.Send(command)
			return response
		})
		var err error
		for err == nil {
			_, err = createKey(c)
		}
		close(aborted)
		if !errors.Is(err, context.Canceled) {
			t.Fatalf("step %d: got %v, want a cancellation", at, err)
		}
		check(t, c.Close())
		wantNoHandles(t, chip)
	}
}

func TestOthersHandlesStayAndOursGo(t *testing.T) {
	spec := outsideSwtpm(t, Unix)
	c := open(t, spec, OpenOptions{})
	var theirs []tpm2.TPMHandle
	for range 2 { // which leaves one slot
		theirs = append(theirs, must(createKey(c))(t).ObjectHandle)
	}
	check(t, c.stream.Close())

	c = open(t, spec, OpenOptions{})
	identityOf(t, c)
	must(createKey(c))(t)
	check(t, c.Close())
	if got := loadedHandles(t, open(t, spec, OpenOptions{})); !slices.Equal(got, theirs) {
		t.Errorf("the TPM holds %#x, want %#x", got, theirs)
	}
}

func TestSocketPathMayBeLong(t *testing.T) {
	long := filepath.Join(t.TempDir(), strings.Repeat("x", 200))
	check(t, os.Rename(outsideSwtpm(t, Unix).Address, long))
	identityOf(t, open(t, Spec{Unix, long}, OpenOptions{}))
}

func TestOpenSaysWhyItCannot(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("PATH", dir)
	notes := filepath.Join(dir, "notes")
	check(t, os.WriteFile(notes, []byte("precious"), 0o600))
	for _, tc := range []struct {
		spec          Spec
		cause, remedy string
	}{
		{Spec{}, "invalid TPM", "unix:PATH"},
		{Spec{Kind: Embedded}, "no embedded TPM", "--tpm swtpm"},
		{Spec{Kind: Swtpm}, "cannot run swtpm", "install"},
		{Spec{Unix, filepath.Join(dir, "s")}, "no such file", "swtpm socket"},
		{Spec{Device, filepath.Join(dir, "tpm0")}, "no such file", "firmware"},
		{Spec{Device, notes}, "not a TPM device", "/dev/tpmrm0"},
	} {
		_, err := Open(t.Context(), tc.spec, OpenOptions{Dir: filepath.Join(dir, "tpm"), Create: true})
		wantError(t, err, tc.cause, tc.remedy)
	}
	if got := must(os.ReadFile(notes))(t); string(got) != "precious" || len(fileNames(t, dir)) != 1 {
		t.Errorf("a failed Open left %q, with %q in the notes", fileNames(t, dir), got)
	}
}

func TestDeviceWaitsThroughEmptyReads(t *testing.T) {
	// A pipe with no writer reads as the driver does with no response ready.
	r, w, err := os.Pipe()
	check(t, err)
	defer r.Close()
	must(w.Write(bare(0)))(t)
	check(t, w.Close())
	reader := newFrameReader(device{r})
	must(readFrame(reader))(t)
	check(t, r.SetDeadline(time.Now().Add(10*time.Millisecond)))
	if _, err := readFrame(reader); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %v, want a wait until the deadline", err)
	}
}

func FuzzReadFrame(f *testing.F) {
	f.Add(getRandom)
	f.Add(getRandom[:11])
	f.Add(make([]byte, headerSize))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := readFrame(newFrameReader(iotest.OneByteReader(bytes.NewReader(data))))
		if err == nil && (!bytes.HasPrefix(data, got) || int(got.size()) != len(got)) {
			t.Fatalf("read %x from %x", got, data)
		}
	})
}

package transport

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

func must[T any](v T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		check(t, err)
		return v
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantError checks that err names a cause and gives a remedy.
func wantError(t testing.TB, err error, cause, remedy string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Fatalf("got error %v, want one about %q", err, cause)
	}
	var hinted interface{ Hint() string }
	if !errors.As(err, &hinted) {
		t.Fatalf("%q has no hint", err)
	}
	if !strings.Contains(hinted.Hint(), remedy) {
		t.Fatalf("got hint %q, want one about %q", hinted.Hint(), remedy)
	}
}

func open(t testing.TB, spec Spec, opts OpenOptions) *Conn {
	t.Helper()
	c := must(Open(t.Context(), spec, opts))(t)
	t.Cleanup(func() { c.Close() })
	return c
}

func newSwtpm(t testing.TB) *Conn {
	t.Helper()
	testenv.Need(t, "swtpm")
	return open(t, Spec{Kind: Swtpm}, OpenOptions{Dir: t.TempDir(), Create: true})
}

// outsideSwtpm runs swtpm as a user would.
func outsideSwtpm(t *testing.T, kind Kind) Spec {
	t.Helper()
	dir := t.TempDir()
	spec := Spec{Unix, filepath.Join(dir, "s")}
	args := []string{"socket", "--tpm2", "--tpmstate", "dir=.", "--flags", "not-need-init"}
	if kind == TCP {
		free := must(net.Listen("tcp", "127.0.0.1:0"))(t)
		spec = Spec{TCP, free.Addr().String()}
		args = append(args, "--server", fmt.Sprintf("type=tcp,bindaddr=127.0.0.1,port=%d", free.Addr().(*net.TCPAddr).Port))
		free.Close()
	} else {
		args = append(args, "--server", "type=unixio,path=s", "--ctrl", "type=unixio,path=s.ctrl")
	}
	cmd := exec.CommandContext(t.Context(), testenv.Need(t, "swtpm"), args...)
	cmd.Dir = dir
	check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(time.Millisecond) {
		c, err := Open(t.Context(), spec, OpenOptions{})
		if err == nil {
			check(t, c.Close())
			return spec
		} else if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func loadedHandles(t *testing.T, c transport.TPM) (handles []tpm2.TPMHandle) {
	t.Helper()
	for _, kind := range []tpm2.TPMHT{tpm2.TPMHTTransient, tpm2.TPMHTHMACSession} {
		got := must(tpm2.GetCapability{Capability: tpm2.TPMCapHandles, Property: uint32(kind) << 24, PropertyCount: 16}.Execute(c))(t)
		handles = append(handles, must(got.CapabilityData.Data.Handles())(t).Handle...)
	}
	return handles
}

func wantNoHandles(t *testing.T, c transport.TPM) {
	t.Helper()
	if handles := loadedHandles(t, c); len(handles) != 0 {
		t.Fatalf("handles left in the TPM: %#x", handles)
	}
}

// bare returns a response that is only a code.
func bare(rc tpm2.TPMRC) []byte {
	return []byte{0x80, 0x01, 0, 0, 0, headerSize, 0, 0, byte(rc >> 8), byte(rc)}
}

func fileNames(t *testing.T, dir string) (names []string) {
	t.Helper()
	for _, entry := range must(os.ReadDir(dir))(t) {
		names = append(names, entry.Name())
	}
	return names
}

// createKey loads a primary key of the owner's.
func createKey(c transport.TPM) (*tpm2.CreatePrimaryResponse, error) {
	return tpm2.CreatePrimary{PrimaryHandle: tpm2.TPMRHOwner, InPublic: tpm2.New2B(tpm2.ECCSRKTemplate)}.Execute(c)
}

// identityOf returns what tells one TPM from another, and from itself once cleared.
func identityOf(t *testing.T, c transport.TPM) string {
	t.Helper()
	key := must(createKey(c))(t)
	check(t, tpmcmd.Flush(c, key.ObjectHandle))
	return string(key.Name.Buffer)
}

func wantIdentity(t *testing.T, c transport.TPM, want string) {
	t.Helper()
	if got := identityOf(t, c); got != want {
		t.Fatalf("the TPM's key is %x, want %x", got, want)
	}
}

package transport

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/swtee/swtee/internal/testenv"
)

// madeDevice returns the state file of a stopped child swtpm.
func madeDevice(t *testing.T) stateFile {
	t.Helper()
	c := newSwtpm(t)
	check(t, c.Close())
	return c.child.work.file
}

func TestMissingStateIsNotANewTPM(t *testing.T) {
	testenv.Need(t, "swtpm")
	dir := t.TempDir()
	for _, path := range []string{dir, filepath.Join(dir, "tpm")} {
		_, err := Open(t.Context(), Spec{Kind: Swtpm}, OpenOptions{Dir: path})
		wantError(t, err, "is missing", "restore")
	}
	if names := fileNames(t, dir); len(names) != 0 {
		t.Errorf("Open made %q", names)
	}
	check(t, stateFile{dir, Embedded}.save([]byte("image")))
	_, err := Open(t.Context(), Spec{Kind: Swtpm}, OpenOptions{Dir: dir})
	wantError(t, err, "is missing", "--tpm embedded")
}

func TestDamagedStateIsRefusedUntouched(t *testing.T) {
	state := madeDevice(t)
	good := must(os.ReadFile(state.path()))(t)
	flipped := func(at int, bits byte) []byte {
		data := slices.Clone(good)
		data[at] ^= bits
		return data
	}
	for _, tc := range []struct {
		data          []byte
		cause, remedy string
	}{
		{nil, "truncated", "restore"},
		{good[:len(good)-1], "truncated", "restore"},
		{flipped(len(good)/2, 1), "checksum", "restore"},
		{flipped(0, 1), "not a TPM state file", "restore"},
		{flipped(len(stateMagic)+3, 2), "newer", "upgrade"},
		{make([]byte, maxStateSize+1), "at most", "restore"},
	} {
		check(t, os.WriteFile(state.path(), tc.data, 0o600))
		for _, create := range []bool{false, true} {
			_, err := Open(t.Context(), Spec{Kind: Swtpm}, OpenOptions{Dir: state.dir, Create: create})
			wantError(t, err, tc.cause, tc.remedy)
			if !bytes.Equal(must(os.ReadFile(state.path()))(t), tc.data) || len(fileNames(t, state.dir)) != 1 {
				t.Fatalf("%s: the state was changed", tc.cause)
			}
		}
	}
}

func TestChildsComplaintIsInTheError(t *testing.T) {
	state := madeDevice(t)
	check(t, state.save([]byte("not what swtpm wrote")))
	_, err := Open(t.Context(), Spec{Kind: Swtpm}, OpenOptions{Dir: state.dir})
	if err == nil || !strings.Contains(err.Error(), "(exit status 1): ") || strings.Contains(err.Error(), "\n") {
		t.Fatalf("got %q, want swtpm's status and words on one line", err)
	}
	if image := must(state.load(false))(t); string(image) != "not what swtpm wrote" {
		t.Error("the state was replaced")
	}
}

func TestSecondOpenWaitsForTheFirst(t *testing.T) {
	first := newSwtpm(t)
	identity := identityOf(t, first)
	opts := OpenOptions{Dir: first.child.work.file.dir}

	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := Open(ctx, Spec{Kind: Swtpm}, opts); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("got %v, want a wait until the deadline", err)
	}
	wantIdentity(t, first, identity)

	time.AfterFunc(20*time.Millisecond, func() { first.Close() })
	wantIdentity(t, open(t, Spec{Kind: Swtpm}, opts), identity)
}

func TestChangeThatCannotBeSavedIsNotAcknowledged(t *testing.T) {
	c := newSwtpm(t)
	check(t, os.Mkdir(c.child.work.file.path()+".new", 0o700))
	c.child.work.last = [32]byte{} // as if the command had changed the state
	if _, err := c.Send(getRandom); err == nil || !strings.Contains(err.Error(), "saving the TPM's state") {
		t.Fatalf("got %v, want a failure to save", err)
	}
}

func FuzzDecodeState(f *testing.F) {
	f.Add(encodeState([]byte("image")))
	f.Add([]byte(stateMagic))
	f.Fuzz(func(t *testing.T, data []byte) {
		if image, err := decodeState(data); err == nil && !bytes.Equal(encodeState(image), data) {
			t.Fatalf("accepted %x, which encodeState would not write", data)
		}
	})
}

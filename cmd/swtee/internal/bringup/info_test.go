package bringup

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/tpm"
)

type sendFunc func([]byte) ([]byte, error)

func (f sendFunc) Send(command []byte) ([]byte, error) { return f(command) }

func newSwtpm(t testing.TB) *tpm.Conn {
	testenv.Need(t, "swtpm")
	conn, err := tpm.Open(t.Context(), tpm.Spec{Kind: tpm.Swtpm}, tpm.OpenOptions{Dir: t.TempDir(), Create: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestListsMayArriveOneItemAtATime(t *testing.T) {
	conn := newSwtpm(t)
	want, err := ReadInfo(conn)
	if err != nil {
		t.Fatal(err)
	}
	got, err := ReadInfo(sendFunc(func(command []byte) ([]byte, error) {
		if tpm2.TPMCC(binary.BigEndian.Uint32(command[6:])) == tpm2.TPMCCGetCapability {
			command[len(command)-1] = 1 // the count
		}
		return conn.Send(command)
	}))
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Errorf("%v:\n%s", err, diff)
	}
}

// FuzzReadInfo replays a real TPM's responses with one of them replaced.
func FuzzReadInfo(f *testing.F) {
	conn := newSwtpm(f)
	var recorded [][]byte
	if _, err := ReadInfo(sendFunc(func(command []byte) ([]byte, error) {
		response, err := conn.Send(command)
		f.Add(len(recorded), slices.Clone(response))
		f.Add(len(recorded), slices.Clone(response[:len(response)/2]))
		recorded = append(recorded, slices.Clone(response))
		return response, err
	})); err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, at int, replacement []byte) {
		step := -1
		info, err := ReadInfo(sendFunc(func([]byte) ([]byte, error) {
			if step++; step == at || step >= len(recorded) {
				return slices.Clone(replacement), nil
			}
			return slices.Clone(recorded[step]), nil
		}))
		if err != nil {
			return
		}
		for _, fact := range info.Facts() {
			if strings.ContainsFunc(fact.Text, func(r rune) bool { return r < ' ' || r > '~' }) {
				t.Errorf("%s is %q", fact.Name, fact.Text)
			}
		}
	})
}

package tpm

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/tpm/internal/tpmcmd"
)

func TestStoredBindingGivesTheSameSecret(t *testing.T) {
	for _, kind := range []Kind{Unix, TCP} {
		t.Run(string(kind), func(t *testing.T) {
			spec := outsideSwtpm(t, kind)
			c := open(t, spec, OpenOptions{})
			b, secret := enroll(t, c)
			if _, other := enroll(t, c); other == secret {
				t.Error("two devices on one TPM share a root")
			}
			wantNoHandles(t, c)
			check(t, c.Close())

			var stored Binding
			check(t, json.Unmarshal(must(json.Marshal(b))(t), &stored))
			c = open(t, spec, OpenOptions{})
			wantSecret(t, c, stored, secret)
			wantNoHandles(t, c)
		})
	}
}

func TestTPM2ToolsReproduceTheSecret(t *testing.T) {
	spec := outsideSwtpm(t, Unix)
	tool := func(stdin, name string, args ...string) string {
		cmd := exec.Command(testenv.Need(t, name), append(args, "-T", "swtpm:path=s")...)
		cmd.Dir, cmd.Stdin, cmd.Stderr = filepath.Dir(spec.Address), strings.NewReader(stdin), t.Output()
		return strings.TrimSpace(string(must(cmd.Output())(t)))
	}
	for mode, opts := range map[string]Options{"standard": {}, "lab": {Lab: true}} {
		c := open(t, spec, OpenOptions{})
		b, secret, err := Enroll(c, opts)
		check(t, errors.Join(err, c.Close()))

		tool("", "tpm2_createprimary", "-C", "o", "-g", "sha256", "-G", "hmac", "-c", "k.ctx",
			"-a", "fixedtpm|fixedparent|sensitivedataorigin|userwithauth|noda|sign")
		got := tool("swtee root v1 "+mode+" "+b.Salt, "tpm2_hmac", "-c", "k.ctx", "-g", "sha256", "--hex")
		tool("", "tpm2_flushcontext", "-t")
		if got != hex.EncodeToString(secret[:]) {
			t.Errorf("%s: tpm2-tools derived %s, and Enroll %x", mode, got, secret)
		}
	}
}

func TestTrafficHoldsNeitherLabelNorSecret(t *testing.T) {
	c := newSwtpm(t)
	var capture []byte
	var saltKeys []tpm2.TPMHandle
	tap := tpmcmd.SendFunc(func(command []byte) ([]byte, error) {
		if codeOf(command) == tpm2.TPMCCStartAuthSession {
			key := tpm2.TPMHandle(binary.BigEndian.Uint32(command[10:]))
			saltKeys = append(saltKeys, key)
		}
		response, err := c.Send(command)
		capture = slices.Concat(capture, command, response)
		return response, err
	})
	b, secret := enroll(t, tap)
	wantSecret(t, tap, b, secret)
	for _, private := range [][]byte{secret[:8], []byte("swtee root"), []byte(b.Salt[:16])} {
		if bytes.Contains(capture, private) {
			t.Errorf("the traffic holds %q", private)
		}
	}
	if len(saltKeys) != 2 || slices.Contains(saltKeys, tpm2.TPMRHNull) {
		t.Errorf("sessions were salted to %#x; a listener can work out the key of an unsalted one", saltKeys)
	}
}

func TestAnotherTPMIsRefusedBeforeAnySalt(t *testing.T) {
	own := newSwtpm(t)
	b, _ := enroll(t, own)
	clearTPM(t, own)
	name := must(hex.DecodeString(b.SRKName))(t)

	for _, tc := range []struct {
		name       string
		conn       *Conn
		claimsName bool
	}{{"cleared", own, false}, {"different", newSwtpm(t), false}, {"reporting the pinned Name", newSwtpm(t), true}} {
		t.Run(tc.name, func(t *testing.T) {
			_, err := Derive(tpmcmd.SendFunc(func(command []byte) ([]byte, error) {
				response, err := tc.conn.Send(command)
				switch cc := codeOf(command); {
				case cc == tpm2.TPMCCStartAuthSession:
					t.Error("a session was salted to an unknown key")
				case cc == tpm2.TPMCCCreatePrimary && tc.claimsName:
					const passwordSession = 5 // all that follows the Name
					copy(response[len(response)-passwordSession-len(name):], name)
				}
				return response, err
			}), b, Options{})
			if !errors.Is(err, ErrDifferentTPM) {
				t.Fatalf("got %v, want ErrDifferentTPM", err)
			}
			wantError(t, err, "cleared", "new device")
			wantNoHandles(t, tc.conn)
		})
	}
}

func TestChangedBindingOrOptionsGiveNoSecret(t *testing.T) {
	c := newSwtpm(t)
	good, _ := enroll(t, c)
	for name, tc := range map[string]struct {
		change        func(*Binding, *Options)
		cause, remedy string
	}{
		"lab":        {func(_ *Binding, o *Options) { o.Lab = true }, errKeyCheck.Error(), "lab"},
		"other salt": {func(b *Binding, _ *Options) { b.Salt = b.KeyCheck }, errKeyCheck.Error(), "restore"},
		"no check":   {func(b *Binding, _ *Options) { b.KeyCheck = "" }, "key_check", "restore"},
		"no pin":     {func(b *Binding, _ *Options) { b.SRKName = "" }, "srk_name", "restore"},
		"empty":      {func(b *Binding, _ *Options) { *b = Binding{} }, "version", "restore"},
		"newer":      {func(b *Binding, _ *Options) { b.Version = bindingVersion + 1 }, "newer", "upgrade"},
	} {
		t.Run(name, func(t *testing.T) {
			b, opts := good, Options{}
			tc.change(&b, &opts)
			secret, err := Derive(c, b, opts)
			wantError(t, err, tc.cause, tc.remedy)
			if secret != (Secret{}) {
				t.Error("a secret came with the error")
			}
			wantNoHandles(t, c)
		})
	}
}

func TestNoHandleIsLeftWhicheverStepFails(t *testing.T) {
	c := newSwtpm(t)
	b, _ := enroll(t, c)
	for failing := range 4 { // the SRK, the session, the key, the HMAC
		step := -1
		_, err := Derive(tpmcmd.SendFunc(func(command []byte) ([]byte, error) {
			if codeOf(command) != tpm2.TPMCCFlushContext {
				if step++; step == failing {
					return bare(tpm2.TPMRCObjectMemory), nil
				}
			}
			return c.Send(command)
		}), b, Options{})
		wantError(t, err, "OBJECT_MEMORY", "tpm2_flushcontext")
		wantNoHandles(t, c)
	}
}

func TestOwnerPasswordIsNamed(t *testing.T) {
	c := newSwtpm(t)
	must(tpm2.HierarchyChangeAuth{AuthHandle: tpm2.TPMRHOwner, NewAuth: tpm2.TPM2BAuth{Buffer: []byte("x")}}.Execute(c))(t)
	_, _, err := Enroll(c, Options{})
	wantError(t, err, "owner password", "--owner-password-file")
}

// FuzzDerive replays a real TPM's responses with one of them replaced. The
// session's keys are fresh, so no replay can succeed.
func FuzzDerive(f *testing.F) {
	c := newSwtpm(f)
	var recorded [][]byte
	b, _ := enroll(f, tpmcmd.SendFunc(func(command []byte) ([]byte, error) {
		response, err := c.Send(command)
		f.Add(len(recorded), slices.Clone(response))
		f.Add(len(recorded), slices.Clone(response[:len(response)/2]))
		recorded = append(recorded, slices.Clone(response))
		return response, err
	}))
	check(f, c.Close())
	f.Fuzz(func(t *testing.T, at int, replacement []byte) {
		step := -1
		_, err := Derive(tpmcmd.SendFunc(func([]byte) ([]byte, error) {
			if step++; step == at {
				return slices.Clone(replacement), nil
			}
			return slices.Clone(recorded[step]), nil
		}), b, Options{})
		if err == nil {
			t.Fatal("replayed responses gave a secret")
		}
	})
}

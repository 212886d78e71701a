package embeddedtpm

// These tests run on both child TPMs, which must behave alike.

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/tpm"
)

const parentName = "test-parent"

func TestMain(m *testing.M) {
	Main()
	if os.Args[0] == parentName {
		runParent(tpm.Kind(os.Args[1]), os.Args[2])
	}
	m.Run()
}

// A device is what a first boot leaves.
type device struct {
	Binding tpm.Binding
	Secret  tpm.Secret
}

// runParent enrolls, reports, and holds the TPM until it is killed.
func runParent(kind tpm.Kind, dir string) {
	conn, err := openTPM(context.Background(), kind, dir, true)
	if err != nil {
		log.Fatal(err)
	}
	var d device
	if d.Binding, d.Secret, err = tpm.Enroll(conn, tpm.Options{}); err != nil {
		log.Fatal(err)
	}
	_ = json.NewEncoder(os.Stdout).Encode(d)
	_, _ = io.Copy(io.Discard, os.Stdin)
	log.Fatal("not killed: ", conn.Close())
}

func openTPM(ctx context.Context, kind tpm.Kind, dir string, create bool) (*tpm.Conn, error) {
	return tpm.Open(ctx, tpm.Spec{Kind: kind}, tpm.OpenOptions{Dir: dir, Create: create, Embedded: Command})
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func need(t testing.TB, kind tpm.Kind) {
	if kind == tpm.Swtpm {
		testenv.Need(t, "swtpm")
	} else if !Available {
		t.Skip("the embedded TPM needs cgo")
	}
}

func eachChild(t *testing.T, test func(t *testing.T, kind tpm.Kind, dir string)) {
	for _, kind := range []tpm.Kind{tpm.Embedded, tpm.Swtpm} {
		t.Run(string(kind), func(t *testing.T) {
			need(t, kind)
			test(t, kind, filepath.Join(t.TempDir(), strings.Repeat("long", 60), "a b,mode=c", "tpm"))
		})
	}
}

func makeDevice(t testing.TB, kind tpm.Kind, dir string) (d device) {
	t.Helper()
	conn, err := openTPM(t.Context(), kind, dir, true)
	check(t, err)
	d.Binding, d.Secret, err = tpm.Enroll(conn, tpm.Options{})
	check(t, errors.Join(err, conn.Close()))
	return d
}

func (d device) boot(t testing.TB, kind tpm.Kind, dir string) error {
	t.Helper()
	conn, err := openTPM(t.Context(), kind, dir, false)
	if err != nil {
		return err
	}
	secret, err := tpm.Derive(conn, d.Binding, tpm.Options{})
	if err == nil && secret != d.Secret {
		t.Fatal("the secret changed")
	}
	return errors.Join(err, conn.Close())
}

func statePath(kind tpm.Kind, dir string) string { return filepath.Join(dir, string(kind)+".state") }

func TestBootsKeepTheSecretAndWriteNothing(t *testing.T) {
	eachChild(t, func(t *testing.T, kind tpm.Kind, dir string) {
		d := makeDevice(t, kind, dir)
		longAgo := time.Unix(1e9, 0)
		check(t, os.Chtimes(statePath(kind, dir), longAgo, longAgo))
		for range 10 { // none ends with TPM2_Shutdown
			check(t, d.boot(t, kind, dir))
		}
		info, err := os.Stat(statePath(kind, dir))
		check(t, err)
		if !info.ModTime().Equal(longAgo) || info.Mode() != 0o600 {
			t.Errorf("the state has mode %v and was written at %v", info.Mode(), info.ModTime())
		}
		if entries, _ := os.ReadDir(dir); len(entries) != 1 {
			t.Errorf("the folder holds %v", entries)
		}
	})
}

func TestEachNewTPMIsDifferent(t *testing.T) {
	eachChild(t, func(t *testing.T, kind tpm.Kind, dir string) {
		makeDevice(t, kind, dir)
		if err := makeDevice(t, kind, t.TempDir()).boot(t, kind, dir); !errors.Is(err, tpm.ErrDifferentTPM) {
			t.Fatalf("got %v, want ErrDifferentTPM", err)
		}
	})
}

func TestAnsweredChangeIsKept(t *testing.T) {
	eachChild(t, func(t *testing.T, kind tpm.Kind, dir string) {
		d := makeDevice(t, kind, dir)
		conn, err := openTPM(t.Context(), kind, dir, false)
		check(t, err)
		_, err = tpm2.Clear{AuthHandle: tpm2.AuthHandle{Handle: tpm2.TPMRHPlatform, Auth: tpm2.PasswordAuth(nil)}}.Execute(conn)
		check(t, err)
		snapshot := t.TempDir() // what a crash at this instant would leave
		check(t, errors.Join(os.CopyFS(snapshot, os.DirFS(dir)), conn.Close()))
		if err := d.boot(t, kind, snapshot); !errors.Is(err, tpm.ErrDifferentTPM) {
			t.Fatalf("got %v, want the TPM to have stayed cleared", err)
		}
	})
}

func TestBitFlipIsRefusedUntouched(t *testing.T) {
	eachChild(t, func(t *testing.T, kind tpm.Kind, dir string) {
		d := makeDevice(t, kind, dir)
		data, err := os.ReadFile(statePath(kind, dir))
		check(t, err)
		data[len(data)/2] ^= 1
		check(t, os.WriteFile(statePath(kind, dir), data, 0o600))
		if err := d.boot(t, kind, dir); err == nil || !strings.Contains(err.Error(), "checksum") {
			t.Errorf("got %v, want a bad checksum", err)
		}
		if after, _ := os.ReadFile(statePath(kind, dir)); !bytes.Equal(after, data) {
			t.Error("the state was changed")
		}
	})
}

func TestKilledParentLeavesNoChildAndLosesNothing(t *testing.T) {
	eachChild(t, func(t *testing.T, kind tpm.Kind, dir string) {
		var first device
		for round := range 3 {
			parent := exec.CommandContext(t.Context(), "/proc/self/exe", string(kind), dir)
			parent.Args[0], parent.Stderr = parentName, os.Stderr
			_, err := parent.StdinPipe()
			check(t, err)
			stdout, err := parent.StdoutPipe()
			check(t, errors.Join(err, parent.Start()))
			var d device
			check(t, json.NewDecoder(stdout).Decode(&d))
			if round == 0 {
				first = d
			}
			child := onlyChild(t, parent.Process.Pid)
			if group, _ := syscall.Getpgid(child); group != child {
				t.Error("the TPM is in its parent's process group, where Ctrl-C would reach it")
			}

			check(t, parent.Process.Kill())
			check(t, first.boot(t, kind, dir))
			// A process that has died has no command line.
			if cmdline, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", child)); len(cmdline) != 0 {
				t.Errorf("%q outlived its parent", cmdline)
			}
			_ = parent.Wait()
		}
	})
}

func onlyChild(t *testing.T, parent int) int {
	t.Helper()
	statuses, err := filepath.Glob("/proc/[0-9]*/status")
	check(t, err)
	for _, path := range statuses {
		if status, _ := os.ReadFile(path); bytes.Contains(status, fmt.Appendf(nil, "\nPPid:\t%d\n", parent)) {
			pid, err := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			check(t, err)
			return pid
		}
	}
	t.Fatal("the TPM is not a child process")
	return 0
}

// BenchmarkBoot times Open, Derive and Close.
func BenchmarkBoot(b *testing.B) {
	for _, kind := range []tpm.Kind{tpm.Embedded, tpm.Swtpm} {
		b.Run(string(kind), func(b *testing.B) {
			need(b, kind)
			dir := b.TempDir()
			d := makeDevice(b, kind, dir)
			for b.Loop() {
				check(b, d.boot(b, kind, dir))
			}
		})
	}
}

// Package testenv finds what this module's own tests need from outside it:
// programs and known-answer files.
//
// Whatever is missing skips the test and says why. With CI=true it fails the
// test instead, so that a green run has left nothing out. Under -short, a test
// that needs a program or takes long is skipped.
package testenv

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing ends a test that cannot run here.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Need returns the path of an installed program.
func Need(t testing.TB, program string) string {
	t.Helper()
	if testing.Short() {
		t.Skipf("it needs %s, and -short needs nothing but Go", program)
	}
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(t, "%s is not installed; scripts/test installs it", program)
	}
	return path
}

// Slow skips a test that takes seconds under -short.
func Slow(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("it is too slow for -short")
	}
}

// All reports whether the slowest tests are wanted too, as by `scripts/test --all`.
func All() bool { return os.Getenv("SWTEE_TEST_ALL") == "1" && !testing.Short() }

// Exhaustive skips a test that takes minutes or needs a download, unless [All].
func Exhaustive(t testing.TB) {
	t.Helper()
	if !All() {
		t.Skip("it runs under `scripts/test --all`, or with SWTEE_TEST_ALL=1")
	}
}

// Root returns the top of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for ; dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("the test is not running inside the checkout")
	return ""
}

// Vectors decodes a JSON file of known answers from ../shared/vectors.
func Vectors(t testing.TB, name string, into any) {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(Root(t), "..", "shared", "vectors", name))
	if err != nil {
		Missing(t, "the known answers are kept beside the checkout: %v", err)
	}
	if err := json.Unmarshal(data, into); err != nil {
		t.Fatalf("%s: %v", name, err)
	}
}

// Hex is a byte string that a vector file spells in hexadecimal.
type Hex []byte

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

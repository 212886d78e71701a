// Package testenv forwards to the helpers of this module's own tests.
//
// Deprecated: No user needs it. It is here only because a release exported it.
package testenv

import (
	"testing"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/internal/testenv/fakestorage"
)

type (
	// A Clock is a secure clock that a test sets.
	Clock = testenv.Clock
	// Files stands in for one app's secure storage.
	Files = fakestorage.Files
	// Hex is a byte string that a vector file spells in hexadecimal.
	Hex = testenv.Hex
)

// ErrInjected is a failure that a test asked for.
var ErrInjected = testenv.ErrInjected

// Missing ends a test that cannot run here.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	testenv.Missing(t, format, args...)
}

// Need returns the path of an installed program.
func Need(t testing.TB, program string) string {
	t.Helper()
	return testenv.Need(t, program)
}

// Root returns the top of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	return testenv.Root(t)
}

// Vectors decodes a JSON file of known answers from ../shared/vectors.
func Vectors(t testing.TB, name string, into any) {
	t.Helper()
	testenv.Vectors(t, name, into)
}

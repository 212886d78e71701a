//go:build !cgo

package embeddedtpm

import (
	"strings"
	"testing"

	"github.com/swtee/swtee/tee/tpm"
)

func TestBuildWithoutCgoSaysSo(t *testing.T) {
	if _, err := openTPM(t.Context(), tpm.Embedded, t.TempDir(), true); err == nil || !strings.Contains(err.Error(), "without cgo") {
		t.Fatalf("got %v, want the child's explanation", err)
	}
}

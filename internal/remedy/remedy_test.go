package remedy

import (
	"errors"
	"testing"

	"github.com/swtee/swtee/ipc"
)

func TestARemedyKeepsTheKindAndLeavesTheOriginalAlone(t *testing.T) {
	original := &ipc.Error{Kind: "test.full", Cause: "it is full", Remedy: "wait"}
	err := With(original, "free %d blocks", 2)
	if !errors.Is(err, original) || err.Error() != "it is full" || ipc.AsError(err).Remedy != "free 2 blocks" {
		t.Errorf("got %#v", err)
	}
	if original.Remedy != "wait" {
		t.Errorf("the original's remedy became %q", original.Remedy)
	}
}

package ipc_test

import (
	"errors"
	"fmt"
	"io/fs"
	"testing"

	"github.com/swtee/swtee/ipc"
)

func TestAHintReplacesAnEarlierOneAndKeepsTheChain(t *testing.T) {
	cause := fmt.Errorf("%w: %w", ipc.ErrNewerFormat, &fs.PathError{Op: "open", Path: "f", Err: fs.ErrNotExist})
	err := fmt.Errorf("loading: %w", ipc.WithHint(ipc.WithHint(cause, "first"), "100% second"))

	want := ipc.Error{Kind: ipc.ErrNewerFormat.Kind, Cause: "loading: " + cause.Error(), Remedy: "100% second"}
	if got := ipc.AsError(err); *got != want {
		t.Errorf("got %+v, want %+v", *got, want)
	}
	if inner, ok := errors.AsType[*ipc.Error](err); !ok || inner.Remedy != want.Remedy {
		t.Errorf("as an Error it is %+v", inner)
	}
	if _, ok := errors.AsType[*fs.PathError](err); !ok || !errors.Is(err, fs.ErrNotExist) || !errors.Is(err, ipc.ErrNewerFormat) {
		t.Error("the chain is cut")
	}
}

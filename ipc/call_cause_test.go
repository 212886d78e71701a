package ipc_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/swtee/swtee/ipc"
)

var errFailed = errors.New("FAILED")

func vagueDialect() ipc.Dialect {
	return ipc.Dialect{
		Refuse:  func(error) ipc.Refusal { return ipc.Refusal{Status: 1, Detail: 1} },
		Explain: func(int64, ipc.Item) error { return errFailed },
		Vague:   func(error) bool { return true },
	}
}

// refuser serves a port that refuses every call, with its text for the cause.
func (w *world) refuser(dialect ipc.Dialect) ipc.Dialer {
	mux := &ipc.Mux{Dialect: dialect}
	ipc.Handle(mux, func(_ context.Context, r echo) (string, error) {
		return "", &ipc.Error{Kind: ipc.ErrClosed.Kind, Cause: r.Text, Remedy: "mend " + r.Text}
	})
	w.is(w.join(1, open("p")).Serve("p", mux), nil)
	return w.join(2).Dialer("p")
}

func TestEachCallerLearnsTheCauseOfItsOwnRefusal(t *testing.T) {
	client := ipc.NewClient(newWorld(t).refuser(vagueDialect()).WithCauses(), vagueDialect())
	defer client.Close()
	var callers sync.WaitGroup
	for i := range 64 {
		callers.Go(func() {
			_, err := ipc.Call(t.Context(), client, echo{fmt.Sprint(i)})
			want := ipc.Error{Cause: fmt.Sprint("FAILED: ", i), Remedy: fmt.Sprint("mend ", i)}
			if !errors.Is(err, errFailed) || *ipc.AsError(err) != want {
				t.Errorf("got %+v, want %+v", ipc.AsError(err), want)
			}
		})
	}
	callers.Wait()
}

func TestACauseIsToldOnlyIfBothSidesChoose(t *testing.T) {
	silent := vagueDialect()
	silent.Vague = nil
	for name, dial := range map[string]ipc.Dialer{
		"the client does not ask":  newWorld(t).refuser(vagueDialect()),
		"the server does not tell": newWorld(t).refuser(silent).WithCauses(),
	} {
		client := ipc.NewClient(dial, vagueDialect())
		if _, err := ipc.Call(t.Context(), client, echo{"why"}); !errors.Is(err, errFailed) || err.Error() != "FAILED" {
			t.Errorf("%s: got %v", name, err)
		}
		client.Close()
	}
}

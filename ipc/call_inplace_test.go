package ipc

import (
	"bytes"
	"context"
	"testing"
)

type upload struct{ Content Item }

func (upload) Op() Op[bool] { return Op[bool]{Code: 1, Name: "upload"} }

func TestOnlyAHandlerThatAsksSharesItsRequestsMemory(t *testing.T) {
	content := bytes.Repeat([]byte{7}, 1<<16)
	for shares, handle := range map[bool]func(*Mux, func(context.Context, upload) (bool, error)){false: Handle[upload], true: HandleInPlace[upload]} {
		var kept []byte
		mux := new(Mux)
		handle(mux, func(_ context.Context, r upload) (bool, error) { return true, r.Content.Decode(&kept) })
		request, err := Marshal([]any{1, []any{content}})
		if err != nil {
			t.Fatal(err)
		}
		mux.Reply(t.Context(), request)
		if !bytes.Equal(kept, content) {
			t.Fatalf("the handler got %.12x", kept)
		}
		clear(request)
		if wiped := kept[0] == 0; wiped != shares {
			t.Errorf("in place: %v; wiped with the request: %v", shares, wiped)
		}
	}
}

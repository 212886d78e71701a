package confirmationui

import (
	"context"
	"encoding/hex"
	"errors"
	"testing"

	"github.com/swtee/swtee/apps/confirmationui/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

func withKey(err error) signer {
	return signer{func(context.Context) (authtoken.Key, error) { return authtoken.Key{1}, err }}
}

func TestTheTokenIsTheMACOfTheLabelledMessage(t *testing.T) {
	const want = "3b1d1af84f704e0e89def6763f0b4426b1464af2318b14aa73d8a47ebc71c73c" // from openssl
	token, err := withKey(nil).sign(t.Context(), wire.SignRequest{Message: []byte("hi")})
	if err != nil || hex.EncodeToString(token[:]) != want {
		t.Errorf("got %x, %v", token, err)
	}
}

func TestNothingIsSignedWithoutTheKeyOrBeyondTheLimit(t *testing.T) {
	if _, err := withKey(ipc.ErrClosed).sign(t.Context(), wire.SignRequest{}); !errors.Is(err, ipc.ErrClosed) {
		t.Errorf("without the key: %v", err)
	}
	if _, err := withKey(nil).sign(t.Context(), wire.SignRequest{Message: make([]byte, wire.MaxMessage+1)}); err == nil {
		t.Error("a message beyond the limit was signed")
	}
}

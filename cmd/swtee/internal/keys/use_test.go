package keys

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/swteetest"
)

const message = "attack at dawn"

func newUse(t *testing.T, d *swteetest.Device, algorithm string, rules Rules) *Use {
	t.Helper()
	params, err := NamedParams(algorithm, "", 0)
	if err != nil {
		t.Fatal(err)
	}
	params, err = rules.Apply(t.Context(), d.Keystore, 0, params)
	if err != nil {
		t.Fatal(err)
	}
	key, err := d.Keystore.Generate(t.Context(), 0, algorithm, params)
	if err != nil {
		t.Fatal(err)
	}
	return &Use{Keystore: d.Keystore, Key: key}
}

func TestDecryptUndoesEncryptAndRefusesACutInput(t *testing.T) {
	d := swteetest.New(t)
	for _, algorithm := range []string{"aes", "3des", "rsa"} {
		use := newUse(t, d, algorithm, Rules{Auth: "none"})
		var sealed, opened bytes.Buffer
		if err := use.Encrypt(t.Context(), &sealed, strings.NewReader(message)); err != nil {
			t.Fatal(algorithm, err)
		}
		cut := bytes.NewReader(sealed.Bytes()[:sealed.Len()-1])
		if err := use.Decrypt(t.Context(), io.Discard, cut); err == nil {
			t.Errorf("%s decrypted a cut input", algorithm)
		}
		if err := use.Decrypt(t.Context(), &opened, &sealed); err != nil || opened.String() != message {
			t.Errorf("%s: got %q, %v", algorithm, &opened, err)
		}
	}
}

func TestAKeyForEachOperationSignsOnlyWithTheCredential(t *testing.T) {
	d := swteetest.New(t)
	if err := d.LockSettings.Set(t.Context(), 0, locksettings.PIN("1234")); err != nil {
		t.Fatal(err)
	}
	use := newUse(t, d, "ed25519", Rules{Auth: "password", PerOperation: true})
	var signature bytes.Buffer
	sign := func(pin string) error {
		use.Auth = Auth{
			Credential: pin != "", LockSettings: d.LockSettings,
			AskCredential: func(context.Context) (locksettings.Credential, error) { return locksettings.PIN(pin), nil },
		}
		return use.Sign(t.Context(), &signature, strings.NewReader(message))
	}
	if err := sign(""); !errors.Is(err, ErrNeedsAuth) {
		t.Errorf("with no PIN: %v", err)
	}
	if _, refused := errors.AsType[*locksettings.RefusedError](sign("0000")); !refused {
		t.Error("a wrong PIN was not refused")
	}
	if err := sign("1234"); err != nil {
		t.Fatal(err)
	}
	public, err := use.Key.PublicKey()
	if err != nil || !ed25519.Verify(public.(ed25519.PublicKey), []byte(message), signature.Bytes()) {
		t.Errorf("the signature does not verify (%v)", err)
	}
}

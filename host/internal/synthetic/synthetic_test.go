package synthetic

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
)

type hex = testenv.Hex

type protectorVector struct {
	Name               string
	Type               int32 `json:"credential_type"`
	Credential         hex
	LogN               byte `json:"scrypt_log_n"`
	Stretched          hex
	WeaverKey          hex `json:"weaver_key"`
	GatekeeperPassword hex `json:"gatekeeper_password"`
	PasswordFile       hex `json:"pwd_file_weaver"`
	WeaverSecret       hex `json:"protector_secret_weaver"`
	WeaverBlob         hex `json:"spblob_weaver"`
	SecdisSecret       hex `json:"protector_secret_secdis"`
	SecdisBlob         hex `json:"spblob_secdis"`
}

func TestKnownAnswers(t *testing.T) {
	var v struct {
		P0, P1           hex
		Password         string `json:"synthetic_password_ascii"`
		Subkeys          map[string]hex
		KeystorePassword string `json:"keystore_password_ascii"`
		Salt             hex    `json:"scrypt_salt"`
		WeaverValue      hex    `json:"weaver_value"`
		KeystoreKey      hex    `json:"keystore_key"`
		Inner            hex    `json:"inner_iv"`
		Outer            hex    `json:"outer_iv"`
		Protectors       []protectorVector
		Counters         map[string]hex `json:"failure_counter_files"`
	}
	testenv.Vectors(t, "synthetic-password.json", &v)
	if len(v.Protectors) == 0 || len(v.Subkeys) == 0 || len(v.Counters) == 0 {
		t.Fatal("the vectors are empty")
	}
	equal := func(what string, got, want []byte) {
		t.Helper()
		if !bytes.Equal(got, want) {
			t.Errorf("%s: got %x, want %x", what, got, want)
		}
	}
	sp := Join(v.P0, v.P1)
	storageKey := sp.StorageKey()
	equal("password", sp, []byte(v.Password))
	equal("storage key", storageKey[:], v.Subkeys["fbe-key"])
	equal("Gatekeeper password", sp.GatekeeperPassword(), v.Subkeys["sp-gk-authentication"])
	equal("keystore password", fmt.Appendf(nil, "%X", sp.subkey("keystore-password")), []byte(v.KeystorePassword))
	for label, want := range v.Subkeys {
		equal(label, sp.subkey(label), want)
	}
	for count, want := range v.Counters {
		n, _ := strconv.Atoi(count)
		equal("counter "+count, Counter(n).bytes(), want)
	}

	secdiscardable := make([]byte, SecdiscardableSize)
	for i := range secdiscardable {
		secdiscardable[i] = byte(i)
	}
	key := [KeySize]byte(v.KeystoreKey)
	decrypt := func(nonce, sealed []byte) ([]byte, error) { return gcm(key).Open(nil, nonce, sealed, nil) }
	for _, p := range v.Protectors {
		stretched := NoCredential()
		if len(p.Credential) > 0 {
			data := NewPasswordData(p.Type, v.Salt)
			data.LogN = p.LogN
			stretched, _ = data.Stretch(p.Credential)
			equal(p.Name+": pwd", data.bytes(), p.PasswordFile)
			equal(p.Name+": Gatekeeper password", stretched.GatekeeperPassword(), p.GatekeeperPassword)
		}
		equal(p.Name+": stretched", stretched, p.Stretched)
		equal(p.Name+": Weaver key", stretched.WeaverKey(16), p.WeaverKey)
		for _, c := range []struct{ secret, wantSecret, blob []byte }{
			{stretched.WithWeaver(v.WeaverValue), p.WeaverSecret, p.WeaverBlob},
			{stretched.WithSecdiscardable(secdiscardable), p.SecdisSecret, p.SecdisBlob},
		} {
			equal(p.Name+": secret", c.secret, c.wantSecret)
			equal(p.Name+": spblob", Seal(sp, ByCredential, c.secret, key, [NonceSize]byte(v.Inner), [NonceSize]byte(v.Outer)), c.blob)
			opened, _ := Open(c.blob, c.secret, decrypt)
			equal(p.Name+": opened", opened, sp)
			if _, err := Open(c.blob, c.secret[1:], decrypt); !errors.Is(err, ErrWrongSecret) {
				t.Errorf("%s: another secret gave %v", p.Name, err)
			}
		}
	}
}

func TestADamagedCounterIsNotZero(t *testing.T) {
	stored, _ := ipc.Marshal(Counter(19))
	stored[4] = 0
	if err := ipc.Unmarshal(stored, new(Counter)); !errors.Is(err, ipc.ErrMalformed) {
		t.Errorf("got %v", err)
	}
}

func FuzzStored(f *testing.F) {
	f.Add(NewPasswordData(3, []byte("salt")).bytes())
	f.Add([]byte("\x03\x00twelve bytes and a few more"))
	f.Fuzz(func(t *testing.T, stored []byte) {
		if data, ok := parsePasswordData(stored); ok && !bytes.Equal(data.bytes(), stored) {
			t.Errorf("%x was read as %x", stored, data.bytes())
		}
		if _, err := Open(stored, Secret("secret"), func(_, sealed []byte) ([]byte, error) { return sealed, nil }); err == nil {
			t.Errorf("%x opened", stored)
		}
	})
}

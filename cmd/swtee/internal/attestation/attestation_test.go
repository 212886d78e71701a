package attestation

import (
	"bytes"
	"strings"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/keys"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/swteetest"
)

func newKey(t *testing.T, extra ...wire.Param) keystore.Key {
	params, err := keys.NamedParams("ed25519", "", 0)
	if err != nil {
		t.Fatal(err)
	}
	params = append(params, wire.TagNoAuthRequired.Set())
	key, err := swteetest.New(t).Keystore.Generate(t.Context(), 0, "key", append(params, extra...))
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func TestAnAttestedKeyGivesItsChallengeAndChain(t *testing.T) {
	key := newKey(t, wire.TagAttestationChallenge.Of([]byte("hi")))
	chain, err := Decode(key)
	if err != nil || chain.Report == nil {
		t.Fatalf("got %+v, %v", chain, err)
	}
	if r := chain.Report; r.Challenge != "6869" || r.RootOfTrust == nil || len(r.Chain) != len(key.Certificates) {
		t.Errorf("got %+v", r)
	}
	if text, err := ChainPEM(0, key); err != nil || bytes.Count(text, []byte("BEGIN CERTIFICATE")) != len(key.Certificates) {
		t.Errorf("got %s, %v", text, err)
	}
}

func TestAKeyWithoutAnAttestationStillHasAPublicHalf(t *testing.T) {
	key := newKey(t)
	if chain, err := Decode(key); err != nil || chain.Report != nil || len(chain.Subjects) == 0 {
		t.Errorf("got %+v, %v", chain, err)
	}
	if _, err := ChainPEM(0, key); err == nil {
		t.Error("it has a chain")
	}
	if text, err := PublicKeyPEM(key); err != nil || !bytes.Contains(text, []byte("BEGIN PUBLIC KEY")) {
		t.Errorf("got %s, %v", text, err)
	}
}

func TestMissingAndDamagedCertificatesAreNamed(t *testing.T) {
	if _, err := PublicKeyDER(keystore.Key{Alias: "aes"}); err == nil || !strings.Contains(err.Error(), "is symmetric") {
		t.Errorf("got %v", err)
	}
	if _, err := Decode(keystore.Key{Certificates: []wire.Certificate{{DER: []byte("junk")}}}); err == nil {
		t.Error("junk was decoded")
	}
}

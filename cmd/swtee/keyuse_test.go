package main

import (
	"crypto/x509"
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/testenv"
)

func TestOpenSSLAgreesWithEachKindOfKey(t *testing.T) {
	testenv.Need(t, "openssl")
	work, state := t.TempDir(), filepath.Join(t.TempDir(), "state")
	serve(t, state)
	keys := keystore.New(device.Socket(state, "keystore"))
	defer keys.Close()
	shell := func(script string) {
		t.Helper()
		command := exec.Command("sh", "-ec", script)
		command.Dir, command.Env = work, append(os.Environ(), "SWTEE_STATE="+state, "PATH="+filepath.Dir(binary)+":"+os.Getenv("PATH"))
		if out, err := command.CombinedOutput(); err != nil {
			t.Fatalf("%s\n%v: %s", script, err, out)
		}
	}
	const roundTrip = "swtee key encrypt key < message | swtee key decrypt key | cmp - message"
	shell("echo attack at dawn > message; swtee key generate key --algorithm 3des; " + roundTrip)
	for flags, script := range map[string]string{
		"--curve p384": `swtee key sign key --digest sha384 < message > signature
			openssl dgst -sha384 -verify public.pem -signature signature message`,
		"--algorithm ed25519": `swtee key sign key < message > signature
			openssl pkeyutl -verify -pubin -inkey public.pem -rawin -in message -sigfile signature`,
		"--algorithm rsa": `swtee key sign key < message > signature
			openssl dgst -sha256 -verify public.pem -signature signature message
			swtee key sign key --pss < message > signature
			openssl dgst -sha256 -sigopt rsa_padding_mode:pss -verify public.pem -signature signature message
			openssl pkeyutl -encrypt -pubin -inkey public.pem -pkeyopt rsa_padding_mode:oaep -pkeyopt rsa_oaep_md:sha256 -in message |
				swtee key decrypt key | cmp - message
			` + roundTrip,
	} {
		shell("swtee key delete key; swtee key generate key " + flags)
		public := must(must(keys.Get(t.Context(), 0, "key"))(t).PublicKey())(t)
		block := &pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(public))(t)}
		if err := os.WriteFile(filepath.Join(work, "public.pem"), pem.EncodeToMemory(block), 0o600); err != nil {
			t.Fatal(err)
		}
		shell(script)
	}
}

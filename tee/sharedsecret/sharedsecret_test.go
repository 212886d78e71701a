package sharedsecret

import (
	"bytes"
	"crypto/aes"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

func TestCMACMatchesRFC4493(t *testing.T) {
	key, _ := hex.DecodeString("2b7e151628aed2a6abf7158809cf4f3c")
	message, _ := hex.DecodeString("6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e5130c81c46a35ce411")
	cipher, _ := aes.NewCipher(key)
	for size, want := range map[int]string{
		0:  "bb1d6929e95937287fa37d129b756746",
		16: "070a16b46b4d4144f79bdd9dd04a287c",
		40: "dfa66747de9ae63030ca32611497c827",
	} {
		if got := fmt.Sprintf("%x", cmac(cipher, message[:size])); got != want {
			t.Errorf("%d bytes: got %s, want %s", size, got, want)
		}
	}
}

func TestDerivationMatchesOpenSSL(t *testing.T) {
	key := bytes.Repeat([]byte{7}, 32)
	cipher, _ := aes.NewCipher(key)
	for _, size := range []int{32, 37, 96} { // 37 ends on a block boundary
		context := bytes.Repeat([]byte{'c'}, size)
		out, err := exec.Command(testenv.Need(t, "openssl"), "kdf", "-keylen", "32", "-binary",
			"-kdfopt", "mac:CMAC", "-kdfopt", "cipher:AES-256-CBC", "-kdfopt", "hexkey:"+hex.EncodeToString(key),
			"-kdfopt", "salt:"+keyLabel, "-kdfopt", "info:"+strings.Repeat("c", size), "KBKDF").Output()
		if got := derive(cipher, context); err != nil || !bytes.Equal(got[:], out) {
			t.Errorf("%d bytes: got %x, openssl %x, %v", size, got, out, err)
		}
	}
}

func TestComputeRefusesBadLists(t *testing.T) {
	party, _ := NewParty([32]byte{1}, rand.Reader)
	if _, _, err := party.Compute(nil); !errors.Is(err, ErrTooEarly) {
		t.Errorf("before Parameters: %v", err)
	}
	own := party.Parameters()
	for name, list := range map[string][]Parameters{
		"empty":       nil,
		"own missing": {{Nonce: make([]byte, 32)}},
		"own altered": {{Seed: []byte{1}, Nonce: own.Nonce}},
		"short nonce": {own, {Nonce: make([]byte, 31)}},
	} {
		if _, _, err := party.Compute(list); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func Example() {
	keyMint, _ := NewParty([32]byte{1}, rand.Reader)
	gatekeeper, _ := NewParty([32]byte{1}, rand.Reader)
	stranger, _ := NewParty([32]byte{2}, rand.Reader)
	all := []Parameters{keyMint.Parameters(), gatekeeper.Parameters(), stranger.Parameters()}

	a, _, _ := keyMint.Compute(all)
	b, _, _ := gatekeeper.Compute(all)
	c, _, _ := stranger.Compute(all)
	fmt.Println(a == b, a == c)
	// Output: true false
}

package authtoken_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/authtoken"
)

// The vectors are output of AOSP's C++ GateKeeper.
func TestTokenVectors(t *testing.T) {
	var vectors struct {
		Key    testenv.Hex `json:"auth_token_key"`
		Tokens []struct {
			SID       authtoken.SID       `json:",string"`
			Challenge uint64              `json:",string"`
			Timestamp authtoken.Timestamp `json:"timestamp_ms,string"`
			Token     testenv.Hex
		}
	}
	testenv.Vectors(t, "gatekeeper-handles-tokens.json", &vectors)
	for _, v := range vectors.Tokens {
		token := authtoken.Token{Challenge: v.Challenge, SID: v.SID, Type: authtoken.Password, Timestamp: v.Timestamp}
		if got, _ := token.Sign(authtoken.Key(vectors.Key)).MarshalBinary(); !bytes.Equal(got, v.Token) {
			t.Errorf("got %x, want %x", got, v.Token)
		}
	}
}

func TestEveryBitOfATokenIsSigned(t *testing.T) {
	key := authtoken.Key{9}
	token := authtoken.Token{Challenge: 1, SID: 2, AuthenticatorID: 3, Type: authtoken.Fingerprint, Timestamp: 4}.Sign(key)
	if !token.Verify(key) || token.Verify(authtoken.Key{}) {
		t.Fatal("the key does not decide")
	}
	for bit := range authtoken.Size * 8 {
		encoded, _ := token.MarshalBinary()
		encoded[bit/8] ^= 1 << (bit % 8)
		var altered authtoken.Token
		if altered.UnmarshalBinary(encoded) == nil && altered.Verify(key) {
			t.Errorf("bit %d can be changed", bit)
		}
	}
}

func TestFreshness(t *testing.T) {
	for stamp, want := range map[authtoken.Timestamp]bool{-1 << 63: false, 6999: false, 7000: true, 10000: true, 10001: false} {
		if got := (authtoken.Token{Timestamp: stamp}).Fresh(10*time.Second, 3*time.Second); got != want {
			t.Errorf("stamped at %d ms: fresh is %v", stamp, got)
		}
	}
}

func FuzzToken(f *testing.F) {
	f.Add(make([]byte, authtoken.Size))
	f.Fuzz(func(t *testing.T, data []byte) {
		var token authtoken.Token
		if token.UnmarshalBinary(data) != nil {
			return
		}
		if again, _ := token.MarshalBinary(); !bytes.Equal(again, data) {
			t.Errorf("%x came back as %x", data, again)
		}
	})
}

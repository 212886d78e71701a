package locksvc

import (
	"bytes"
	"testing"

	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/internal/disk"
)

func TestAProtectorWhoseIDStartsWithZerosIsFoundAgain(t *testing.T) {
	s := &server{Env: service.Env{Files: service.Folder{Disk: new(disk.Memory), Path: "host/locksettings"}}}
	if err := s.save(&record{User: 7, Current: &protector{Holdings: holdings{ID: 0x00ab}}}); err != nil {
		t.Fatal(err)
	}
	r, err := s.load(7)
	if err != nil || r.Current.Holdings.key(7).Alias != "synthetic_password_ab" {
		t.Errorf("got %+v, %v", r.Current, err)
	}
}

func FuzzRecoveryToken(f *testing.F) {
	f.Add([]byte(formatToken([]byte("twenty bytes of text"))))
	f.Add([]byte(" abcd efgh-ijkl mnop qrst uvwx yz23 4567\r\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		token, err := parseToken(text)
		if err != nil {
			return
		}
		if again, err := parseToken(bytes.ToLower([]byte(formatToken(token)))); err != nil || !bytes.Equal(again, token) {
			t.Errorf("%q: got %x, then %x, %v", text, token, again, err)
		}
	})
}

func TestDigitsInATokenAreTheLettersThatTheyLookLike(t *testing.T) {
	want, wantErr := parseToken(bytes.Repeat([]byte("OIB2"), 8))
	got, err := parseToken(bytes.Repeat([]byte("0182-"), 8))
	if err != nil || wantErr != nil || !bytes.Equal(got, want) {
		t.Errorf("got %x, %v; want %x, %v", got, err, want, wantErr)
	}
}

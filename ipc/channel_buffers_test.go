package ipc

import (
	"bytes"
	"testing"
)

func TestABufferThatIsGivenBackIsWipedAndLentForItsOwnSizeOnly(t *testing.T) {
	var lent buffers
	secret := bytes.Repeat([]byte("1234"), 1<<16)
	lent.giveBack(secret)
	if bytes.Contains(secret, []byte("1")) {
		t.Error("it was not wiped")
	}
	if small := lent.borrowSized(100); len(small) != 100 || cap(small) > 200 {
		t.Errorf("a request of 100 bytes has %d, and holds %d", len(small), cap(small))
	}
}

package userfile

import (
	"strings"
	"testing"
)

func TestAnEndlessFileIsRefused(t *testing.T) {
	if _, err := Read("/dev/zero", 8); err == nil || !strings.Contains(err.Error(), "larger than 8 bytes") {
		t.Errorf("got %v", err)
	}
}

package usage

import (
	"errors"
	"fmt"
	"io"
	"testing"
)

func TestAMistakeIsKnownThroughWrapping(t *testing.T) {
	err := fmt.Errorf("reading: %w", Wrap(io.EOF))
	if !Is(err) || !errors.Is(err, io.EOF) || Is(io.EOF) {
		t.Errorf("%v lost its mark or its cause", err)
	}
}

func TestChooseIgnoresCaseAndListsTheNames(t *testing.T) {
	sizes := map[string]int{"small": 1, "big": 2}
	if got, err := Choose("size", "BIG", sizes); got != 2 || err != nil {
		t.Errorf("got %d, %v", got, err)
	}
	_, err := Choose("size", "huge", sizes)
	if !Is(err) || err.Error() != `--size takes one of big, small, not "huge"` {
		t.Errorf("got %v", err)
	}
}

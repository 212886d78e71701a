package main

import (
	"errors"
	"io"
	"path/filepath"
	"testing"
)

func TestACommandFindsTheDeviceAndEndsAsInAShell(t *testing.T) {
	for script, want := range map[string]error{`test "$SWTEE_STATE" = /state`: nil, "exit 7": childStatus(7), "kill -9 $$": childStatus(137)} {
		if err := runAgainst(t.Context(), []string{"sh", "-c", script}, "/state", io.Discard, io.Discard); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", script, err, want)
		}
	}
}

func TestACommandThatCannotStartHasAShellsStatus(t *testing.T) {
	dir := t.TempDir()
	for path, want := range map[string]int{dir: 126, filepath.Join(dir, "absent"): 127} {
		err := runAgainst(t.Context(), []string{path}, dir, io.Discard, io.Discard)
		if failed, ok := errors.AsType[*startError](err); !ok || failed.status != want {
			t.Errorf("%s: got %#v, want %d", path, err, want)
		}
	}
}

package logtext

import (
	"log/slog"
	"strings"
	"testing"
)

func TestAStackIsIndentedTextBelowItsRecord(t *testing.T) {
	var out strings.Builder
	New(&out, slog.LevelInfo).With("app", "notes").Warn("down", "stack", "panic: \x1b[2J\r\n\tmain.go:7")
	_, got, _ := strings.Cut(out.String(), "msg=")
	if want := "down app=notes\n  | panic: \ufffd[2J\ufffd\n  | \tmain.go:7\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

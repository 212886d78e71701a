// Package logtext writes a device's log for people.
package logtext

import (
	"context"
	"io"
	"log/slog"
	"strings"
	"sync"
	"unicode"
)

// New returns a logger that writes as [slog.TextHandler] does, except that a record's
// "stack" follows it as indented lines.
func New(w io.Writer, level slog.Level) *slog.Logger {
	return slog.New(handler{slog.NewTextHandler(w, &slog.HandlerOptions{Level: level}), w, new(sync.Mutex)})
}

type handler struct {
	slog.Handler
	w  io.Writer
	mu *sync.Mutex
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.w, h.mu}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.w, h.mu}
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	var stack string
	head := slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	for attr := range record.Attrs {
		if attr.Key == "stack" {
			stack = attr.Value.String()
		} else {
			head.AddAttrs(attr)
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := h.Handler.Handle(ctx, head); err != nil || stack == "" {
		return err
	}
	// The margin keeps an app from passing a line off as a record.
	var block strings.Builder
	for line := range strings.SplitSeq(stack, "\n") {
		block.WriteString("  | " + strings.Map(printable, line) + "\n")
	}
	_, err := io.WriteString(h.w, block.String())
	return err
}

func printable(r rune) rune {
	if r == '\t' || unicode.IsPrint(r) {
		return r
	}
	return unicode.ReplacementChar
}

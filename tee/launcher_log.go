package tee

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	maxLogLine    = 4096
	maxStackLines = 1000
	// stackPause ends a stack that an app has printed and outlived.
	stackPause = time.Second
)

// A logWriter turns what an app's process prints into records of the device's
// log. The app chooses text only, so it cannot forge another's line.
type logWriter struct {
	log  *slog.Logger
	line []byte

	mu    sync.Mutex
	stack []string // what Go has printed so far of a panic or a dump
	pause *time.Timer
}

func (w *logWriter) Write(data []byte) (int, error) {
	for piece := range bytes.Lines(data) {
		w.line = append(w.line, piece[:min(len(piece), maxLogLine-len(w.line))]...)
		if piece[len(piece)-1] == '\n' {
			w.emit(bytes.TrimRight(w.line, " \r\n"))
			w.line = w.line[:0]
		}
	}
	return len(data), nil
}

// emit passes on a record from Env.Log, or any other line as a warning.
func (w *logWriter) emit(line []byte) {
	var record struct {
		Level slog.Level
		Msg   string
	}
	var fields map[string]json.RawMessage
	if json.Unmarshal(line, &record) != nil || json.Unmarshal(line, &fields) != nil || record.Msg == "" {
		if !w.addToStack(string(line)) {
			w.log.Warn("app printed", "text", string(bytes.TrimSpace(line)))
		}
		return
	}
	var attrs []slog.Attr
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if slices.Contains([]string{slog.TimeKey, slog.LevelKey, slog.MessageKey, "app"}, key) {
			continue
		}
		text := string(fields[key])
		_ = json.Unmarshal(fields[key], &text) // unquotes it if it is a string
		attrs = append(attrs, slog.String(key, text))
	}
	w.log.LogAttrs(context.Background(), record.Level, record.Msg, attrs...)
}

// addToStack reports whether a line starts a stack, or is part of one.
func (w *logWriter) addToStack(line string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	starts := func(prefix string) bool { return strings.HasPrefix(line, prefix) }
	if w.stack == nil {
		if !slices.ContainsFunc([]string{"panic: ", "fatal error: ", "SIGQUIT: ", "SIGSEGV: ", "SIGABRT: "}, starts) {
			return false
		}
		w.stack, w.pause = []string{line}, time.AfterFunc(stackPause, func() { w.flushStack() })
		return true
	}
	w.pause.Reset(stackPause)
	if frame, ok := withoutValues(line); ok && len(w.stack) < maxStackLines {
		w.stack = append(w.stack, frame)
	}
	return true
}

// withoutValues leaves out registers and a call's arguments, which may hold a key.
func withoutValues(line string) (_ string, ok bool) {
	if words := strings.Fields(line); len(words) == 2 && strings.HasPrefix(words[1], "0x") {
		return "", false
	}
	if open := strings.LastIndex(line, "("); open >= 0 && strings.HasSuffix(line, ")") && strings.Contains(line[open:], "0x") {
		return line[:open] + "(...)", true
	}
	line, _, _ = strings.Cut(line, " +0x")
	return line, true
}

// flushStack logs the stack as one record, and returns its first line.
func (w *logWriter) flushStack() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	stack := w.stack
	if stack == nil {
		return ""
	}
	w.pause.Stop()
	w.stack = nil
	w.log.Warn("app printed a stack", "stack", strings.TrimSpace(strings.Join(stack, "\n")))
	return strings.ToValidUTF8(stack[0], "")
}

package tee

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
)

const maxLogLine = 4096

// A logWriter turns what an app's process prints into records of the device's
// log. The app chooses text only, so it cannot forge another's line.
type logWriter struct {
	log  *slog.Logger
	line []byte
}

func (w *logWriter) Write(data []byte) (int, error) {
	for piece := range bytes.Lines(data) {
		w.line = append(w.line, piece[:min(len(piece), maxLogLine-len(w.line))]...)
		if piece[len(piece)-1] == '\n' {
			w.emit(bytes.TrimSpace(w.line))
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
		w.log.Warn("app printed", "text", string(line))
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

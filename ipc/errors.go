package ipc

import (
	"errors"
	"fmt"
	"strings"
)

// An Error is a failure that keeps its meaning across a channel: under
// [errors.Is], two Errors match when they have the same Kind.
type Error struct {
	Kind   string // for programs, such as "ipc.denied"; may be empty
	Cause  string // for people
	Remedy string // what a person can do about it; may be empty
}

// The failures of the bus itself.
var (
	ErrNotFound  = &Error{Kind: "ipc.not_found", Cause: "no such port"}
	ErrDenied    = &Error{Kind: "ipc.denied", Cause: "access denied"}
	ErrBusy      = &Error{Kind: "ipc.busy", Cause: "too many channels"}
	ErrClosed    = &Error{Kind: "ipc.closed", Cause: "channel closed"}
	ErrTooBig    = &Error{Kind: "ipc.too_big", Cause: "message too big"}
	ErrMalformed = &Error{Kind: "ipc.malformed", Cause: "malformed message"}
	ErrUnknownOp = &Error{Kind: "ipc.unknown_op", Cause: "unknown operation"}
)

func (e *Error) Error() string { return e.Cause }

// Hint returns the remedy.
func (e *Error) Hint() string { return e.Remedy }

// Is reports whether target is an Error of the same kind.
func (e *Error) Is(target error) bool {
	other, ok := target.(*Error)
	return ok && e.Kind != "" && e.Kind == other.Kind
}

// With returns a copy of e with detail added to its cause.
func (e *Error) With(format string, args ...any) *Error {
	return &Error{e.Kind, e.Cause + ": " + fmt.Sprintf(format, args...), e.Remedy}
}

// WithHint adds to err, which must not be nil, what a person can do about it, in the place
// of any earlier hint. The result reads as err does, and matches all that err matches.
func WithHint(err error, hint string) error {
	flat := AsError(err)
	flat.Remedy = hint
	return &hinted{flat, err}
}

// In a hinted error, [errors.As] finds flat before any Error or hint in err.
type hinted struct {
	flat *Error
	err  error
}

func (h *hinted) Error() string   { return h.err.Error() }
func (h *hinted) Unwrap() []error { return []error{h.flat, h.err} }

// AsError flattens err into what a channel can carry: its text, and the first
// kind and the first hint in its chain. It returns nil for nil.
func AsError(err error) *Error {
	if err == nil {
		return nil
	}
	flat := &Error{Cause: strings.ToValidUTF8(err.Error(), "\uFFFD")}
	if inner, ok := errors.AsType[*Error](err); ok {
		flat.Kind = inner.Kind
	}
	var first interface{ Hint() string }
	if errors.As(err, &first) {
		flat.Remedy = strings.ToValidUTF8(first.Hint(), "\uFFFD")
	}
	return flat
}

package ipc

import (
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const maxEventText = 1024

// An Event records one call. It has no field for a request or a reply, so no
// key or credential can find its way into a trace.
type Event struct {
	Start    time.Duration // on the machine's monotonic clock
	Duration time.Duration
	From, To string
	Op       string
	Result   string  // "ok", or the name of the refusal on the wire
	Detail   string  // the real cause of a refusal, which the wire may hide
	Counter  *uint32 // of an RPMB device, after a write
}

// Tracing reports whether anybody is watching the bus.
func (e *Endpoint) Tracing() bool { return e.tracing.Load() }

// Report tells those who watch the bus of a call that has just ended after
// event.Duration, such as one to hardware. The bus fills in this endpoint's
// name: as From if that is empty, else as To.
func (e *Endpoint) Report(event Event) {
	if e.Tracing() {
		e.sendEvent(noteEvent, 0, event)
	}
}

func (e *Endpoint) sendEvent(kind noteKind, call uint64, event Event) {
	event.stamp()
	if data, err := marshalMessage(event); err == nil {
		_ = e.link.send(note{Kind: kind, ID: call, Data: data}, noFD) // a trace never fails a call
	}
}

// stamp finishes an event that has just ended.
func (event *Event) stamp() {
	event.Start = monotonic() - event.Duration
	event.Detail = strings.ToValidUTF8(event.Detail[:min(len(event.Detail), maxEventText)], "")
}

func monotonic() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every Linux has this clock
	return time.Duration(now.Nano())
}

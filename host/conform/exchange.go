package conform

import (
	"bytes"
	"fmt"
	"sync"

	"github.com/fxamacker/cbor/v2"
)

// maxShown cuts a message short in a report. A verify and its reply fit.
const maxShown = 400

// lastExchange is the latest request of a case, and its reply.
type lastExchange struct {
	mu             sync.Mutex
	service        string
	request, reply []byte
}

func (e *lastExchange) note(service string, request, reply []byte) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.service, e.request, e.reply = service, bytes.Clone(request), bytes.Clone(reply)
}

func (e *lastExchange) describe() (sent, got string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.request == nil:
		return "", ""
	case e.reply == nil:
		got = "no reply"
	default:
		got = diagnose(e.reply)
	}
	return diagnose(e.request) + " to " + e.service, got
}

// hasNegativeDetail reports whether the reply is a status and a number below zero.
func (e *lastExchange) hasNegativeDetail() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	var refusal [2]int64
	return cbor.Unmarshal(e.reply, &refusal) == nil && refusal[1] < 0
}

func diagnose(message []byte) string {
	text, err := cbor.Diagnose(message)
	if err != nil {
		text = fmt.Sprintf("the bytes %x", message)
	}
	if len(text) > maxShown {
		return text[:maxShown] + "..."
	}
	return text
}

package ipc

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
)

// maxFaults is how many faults can be armed at one endpoint.
const maxFaults = 64

// A Fault has an endpoint refuse calls without running them. Only a lab device needs it.
type Fault struct {
	Port string // empty for each port that has the operation
	Op   string
	// The Nth call from now is refused, counting from 1, and Times calls in all.
	Nth, Times int
	// Reply is the refusal as it travels, and Name is what traces call it. Without a
	// Reply, the port's dialect is given an [*Error] whose kind is Name.
	Reply []byte
	Name  string
	// ID is what the function given to [Bus.OnStrike] knows it by.
	ID int
}

// OnStrike has f called each time that a fault strikes, before the call is answered.
func (b *Bus) OnStrike(f func(id int)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.onStrike = f
}

func (n *node) passOnStrike(data []byte) error {
	var id int
	if err := Unmarshal(data, &id); err != nil {
		return err
	}
	n.bus.mu.Lock()
	onStrike := n.bus.onStrike
	n.bus.mu.Unlock()
	if onStrike != nil {
		onStrike(id)
	}
	return nil
}

func (e *Endpoint) announceStrike(ctx context.Context, fault Fault) {
	if data, err := Marshal(fault.ID); err == nil {
		closeFD(e.link.ask(ctx, note{Kind: noteStruck, Data: data}).fd)
	}
}

// Inject arms a fault at the named endpoint, until that leaves the bus. The zero
// Fault disarms all of that endpoint's. The endpoint must have opened its ports.
func (b *Bus) Inject(ctx context.Context, name string, fault Fault) error {
	b.mu.Lock()
	n := b.nodes[name]
	released := n != nil && !n.reports
	b.mu.Unlock()
	if n == nil {
		return ErrNotFound.With("%.64q is not running", name)
	}
	if released {
		return WithHint(errors.New(name+" was built against an earlier swtee, which cannot refuse a call on demand"), "build the app again")
	}
	data, err := marshalMessage(fault)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, linkTimeout)
	defer cancel()
	answer := n.link.ask(ctx, note{Kind: noteFault, Data: data})
	closeFD(answer.fd)
	if answer.Err != nil && ctx.Err() != nil {
		return ErrTimeout.With("%s does not answer", name)
	}
	if answer.Err != nil {
		return answer.Err
	}
	return nil
}

// arm carries out a noteFault.
func (e *Endpoint) arm(data []byte) error {
	var fault Fault
	if err := unmarshalLeniently(data, &fault); err != nil {
		return err
	}
	if fault.Op == "" {
		e.faults.clear()
		return nil
	}
	if ops := e.opNames(fault.Port); !slices.Contains(ops, fault.Op) {
		return &Error{
			Kind:   ErrUnknownOp.Kind,
			Cause:  fmt.Sprintf("the app has no operation %.64q", fault.Op),
			Remedy: fmt.Sprintf("it has %.1000s", strings.Join(ops, ", ")),
		}
	}
	return e.faults.add(fault)
}

// opNames lists the operations that are served on a port, or on all if that is empty.
func (e *Endpoint) opNames(port string) []string {
	e.mu.Lock()
	defer e.mu.Unlock()
	names := map[string]bool{}
	for name, listener := range e.listeners {
		if listener.server == nil || port != "" && port != name {
			continue
		}
		for _, route := range listener.server.mux.routes {
			names[route.name] = true
		}
	}
	return slices.Sorted(maps.Keys(names))
}

// faults are those that are armed at one endpoint, oldest first.
type faults struct {
	mu    sync.Mutex
	armed []Fault
}

func (f *faults) add(fault Fault) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.armed) >= maxFaults {
		return WithHint(fmt.Errorf("the app has %d faults armed already", maxFaults), "run `swtee lab fault clear`")
	}
	f.armed = append(f.armed, fault)
	return nil
}

func (f *faults) clear() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.armed = nil
}

// strike counts a request, and returns the fault that answers it, if any. Of two
// that are due, the older strikes, and the other waits for the next call.
func (f *faults) strike(port string, mux *Mux, request []byte) (due Fault, struck bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.armed) == 0 {
		return due, false
	}
	op := mux.opName(request)
	for i := range f.armed {
		switch fault := &f.armed[i]; {
		case fault.Op != op, fault.Port != "" && fault.Port != port:
		case fault.Nth > 1:
			fault.Nth--
		case !struck:
			fault.Times--
			due, struck = *fault, true
		}
	}
	f.armed = slices.DeleteFunc(f.armed, func(fault Fault) bool { return fault.Times <= 0 })
	return due, struck
}

// answer stands in for [Mux.dispatch].
func (f Fault) answer(mux *Mux) ([]byte, Event, cause) {
	if mux.OnFault != nil {
		mux.OnFault()
	}
	err := &Error{Kind: f.Name, Cause: "injected by `swtee lab fault error`", Remedy: "nothing is broken: try again"}
	reply, result := slices.Clone(f.Reply), f.Name
	if len(reply) == 0 {
		reply, result = mux.refuse(err)
	}
	return reply, Event{Op: f.Op, Result: result, Detail: err.Cause}, causeOf(err)
}

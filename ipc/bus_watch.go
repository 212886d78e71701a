package ipc

import (
	"maps"
	"slices"
)

// maxBegunCalls is how many calls in progress the bus keeps in mind for one endpoint.
const maxBegunCalls = 1024

// Watch reports every call that an endpoint serves to f, until stop is called.
// f must not block. Endpoints report nothing while nobody watches. Once stop
// has returned, f has seen every call that began before it, answered or not.
func (b *Bus) Watch(f func(Event)) (stop func()) {
	b.configure(func() { b.watchers[&f] = true })
	return func() {
		b.configure(func() {}) // each answer follows the events sent before it
		b.configure(func() {
			for _, n := range b.nodes {
				for _, event := range n.unanswered("it is still in progress") {
					f(event)
				}
			}
			delete(b.watchers, &f)
		})
	}
}

// Report tells those who watch of something that no endpoint serves, such as a reboot.
func (b *Bus) Report(event Event) {
	event.stamp()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.tell(event)
}

// tell needs b.mu, as does the rest of this file.
func (b *Bus) tell(events ...Event) {
	for _, event := range events {
		for watcher := range b.watchers {
			(*watcher)(event)
		}
	}
}

// report passes on an event, unless it is about two other parties.
func (n *node) report(about note) {
	var event Event
	if Unmarshal(about.Data, &event) != nil {
		return
	}
	if event.From == "" {
		event.From = n.id.Name
	} else {
		event.To = n.id.Name
	}
	switch {
	case about.Kind == noteEvent:
		delete(n.begun, about.ID)
		n.bus.tell(event)
	case len(n.begun) < maxBegunCalls:
		n.begun[about.ID] = event
	}
}

// unanswered returns the calls that have begun and not ended, oldest first.
func (n *node) unanswered(why string) (events []Event) {
	for _, id := range slices.Sorted(maps.Keys(n.begun)) {
		event := n.begun[id]
		event.Duration, event.Result, event.Detail = monotonic()-event.Start, "unanswered", why
		events = append(events, event)
	}
	return events
}

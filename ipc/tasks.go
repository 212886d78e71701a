package ipc

import "sync"

// tasks are the goroutines of a bus or an endpoint. Unlike a [sync.WaitGroup],
// they may be added to while another goroutine closes them, as happens when an
// app is killed in the middle of its Start.
type tasks struct {
	mu      sync.Mutex
	running int
	idle    chan struct{} // made by close, and closed when nothing runs
}

// start runs f, and reports whether it could. That fails only once close has
// seen every task end, so a task can always start another.
func (t *tasks) start(f func()) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.idle != nil && t.running == 0 {
		return false
	}
	t.running++
	go func() {
		defer t.finish()
		f()
	}()
	return true
}

func (t *tasks) finish() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.running--
	if t.idle != nil && t.running == 0 {
		close(t.idle)
	}
}

// close waits until no task runs. None starts after that.
func (t *tasks) close() {
	t.mu.Lock()
	if t.idle == nil {
		t.idle = make(chan struct{})
		if t.running == 0 {
			close(t.idle)
		}
	}
	idle := t.idle
	t.mu.Unlock()
	<-idle
}

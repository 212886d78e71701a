package ipc

import "testing"

func TestNoTaskStartsOnceAllHaveEnded(t *testing.T) {
	var group tasks
	closing, nested := make(chan struct{}), false
	group.start(func() {
		<-closing
		group.start(func() { nested = true })
	})
	go close(closing)
	group.close()
	if !nested {
		t.Error("close did not wait for a task that another had started")
	}
	if group.start(func() {}) {
		t.Error("a task started after close")
	}
}

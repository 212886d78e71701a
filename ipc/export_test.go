package ipc

// SetClientLimit stands in for a low limit on descriptors. Call it before Expose.
func (b *Bus) SetClientLimit(limit int) { b.clientLimit = limit }

// ActAsFirstRelease makes a serving endpoint one that has never reported its pulse.
func (b *Bus) ActAsFirstRelease(name string, e *Endpoint) {
	e.activity.announced.Store(true)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.nodes[name].reports = false
}

// IntakeUsed returns the bytes that the endpoint holds for large requests.
func (e *Endpoint) IntakeUsed() int {
	e.intake.mu.Lock()
	defer e.intake.mu.Unlock()
	return e.intake.used
}

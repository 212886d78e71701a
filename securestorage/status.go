package securestorage

import (
	"context"
	"errors"
	"math"

	"github.com/swtee/swtee/rpmb"
)

// Status is the health of secure storage.
type Status struct {
	Fault        string // why nothing can be written; empty if all is well
	Files        int
	Blocks       int
	FreeBlocks   int // for new data
	WriteCounter uint32
	Reserve      int // the blocks beyond FreeBlocks that [Client.WriteReserved] may take
}

// Status asks the RPMB device and the anchor how they are, and resumes service if
// they are back.
func (s *Service) Status(ctx context.Context) Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	var status Status
	if s.readyToWrite(ctx) == nil {
		var err error
		if status.WriteCounter, err = s.device.Counter(ctx); err != nil && !errors.Is(err, context.Canceled) {
			_ = s.fail(err)
		} else if status.WriteCounter == math.MaxUint32 {
			s.fault = rpmb.ErrExpired
		}
	}
	if s.fault != nil {
		status.Fault = s.fault.Error()
	} else if err := s.probeAnchor(ctx); err != nil {
		status.Fault = err.Error()
	}
	status.Files, status.Blocks, status.FreeBlocks = len(s.files), int(s.super.Blocks), max(0, s.freeBlocks()-reserve)
	status.Reserve = max(0, min(s.freeBlocks(), reserve)-lastReserve)
	return status
}

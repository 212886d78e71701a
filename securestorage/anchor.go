package securestorage

import (
	"context"
	"time"

	"github.com/swtee/swtee/ipc"
)

const (
	// anchorTimeout is for all that one commit asks of the anchor. It is shorter
	// than callTimeout, so that a caller is still there to hear the outcome.
	anchorTimeout = 15 * time.Second
	// mountTimeout allows for a slow chip, which must first make a key.
	mountTimeout = 90 * time.Second
	// probeTimeout is for the one read that shows that the anchor is there.
	probeTimeout = 5 * time.Second
)

// An Anchor is a counter outside the RPMB device that can only go up. It steps
// once for each commit, after the RPMB write and before the reply, so an older
// copy of the whole partition is found to be behind it.
//
// A Step that was given up on must be over before a later call is answered.
type Anchor interface {
	// ID tells this counter from others. It is not zero.
	ID() uint32
	// Read returns the counter's value.
	Read(context.Context) (uint64, error)
	// Step adds one and returns the new value. After an error, it may have.
	Step(context.Context) (uint64, error)
}

// ErrRolledBack means that the partition is older than its [Anchor].
var ErrRolledBack = &ipc.Error{
	Kind: "storage.rolled_back", Cause: "the device's state was rolled back",
	Remedy: "use the newest copy of the state directory; if that is lost, `swtee tpm rebind --recovery-key-file FILE --anchor tpm` " +
		"brings this one back with its old counts, and without a recovery key only a new device is left",
}

func (s *Service) anchored() bool { return s.super.AnchorID != 0 && !s.erasing }

func (s *Service) expectedAnchor() uint64 { return s.super.AnchorBase + uint64(s.latest) }

func withAnchorTimeout(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, timeout, &ipc.Error{Cause: "the rollback anchor's TPM gave no answer in " + timeout.String()})
}

// checkAnchor writes nothing. It notes a step that is owed because the power
// failed between a write and its step.
func (s *Service) checkAnchor(ctx context.Context) error {
	s.stepOwed = false
	if !s.anchored() {
		return nil
	}
	if s.anchor == nil || s.anchor.ID() != s.super.AnchorID {
		return ErrRolledBack.With("it is anchored to counter %#x, which its settings no longer name", s.super.AnchorID)
	}
	ctx, cancel := withAnchorTimeout(ctx, mountTimeout)
	defer cancel()
	value, err := s.anchor.Read(ctx)
	if err != nil {
		return err
	}
	if value+1 == s.expectedAnchor() {
		s.stepOwed = true
		return nil
	}
	return s.compareAnchor(value)
}

// reachAnchor finds out, before anything is written, whether a step could follow.
func (s *Service) reachAnchor(ctx context.Context) error {
	if !s.anchored() {
		return nil
	}
	value, err := s.anchor.Read(ctx)
	if err != nil {
		s.anchorFailed.Store(true)
		return err
	}
	return s.compareAnchor(value)
}

// AnchorFailed reports whether the anchor has failed to answer since its last step.
// A failure count that was refused for that reason was not kept. It never waits.
func (s *Service) AnchorFailed() bool { return s.anchorFailed.Load() }

func (s *Service) probeAnchor(ctx context.Context) error {
	ctx, cancel := withAnchorTimeout(ctx, probeTimeout)
	defer cancel()
	return s.reachAnchor(ctx)
}

func (s *Service) stepAnchor(ctx context.Context) error {
	if !s.anchored() {
		return nil
	}
	ctx, cancel := withAnchorTimeout(ctx, anchorTimeout)
	defer cancel()
	value, err := s.anchor.Step(ctx)
	s.anchorFailed.Store(err != nil)
	if err != nil {
		return err
	}
	return s.compareAnchor(value)
}

func (s *Service) compareAnchor(value uint64) error {
	if value != s.expectedAnchor() {
		return ErrRolledBack.With("the anchor stands at %d, and storage at %d", value, s.expectedAnchor())
	}
	return nil
}

// catchUp makes the writes that a mount calls for. They wait until they are
// needed, so that a boot which fails, again and again, does not wear out the TPM.
func (s *Service) catchUp(ctx context.Context) error {
	if !s.behind {
		return nil
	}
	if s.stepOwed {
		if err := s.stepAnchor(ctx); err != nil {
			return err
		}
	}
	rebound := s.super.Binding != s.lineage.current()
	s.super.Binding = s.lineage.current()
	var commits int
	switch {
	case s.anchored():
		// Someone may hold a copy that was taken between a write and its step, and
		// is therefore one ahead of the anchor. After one step it would be level, and
		// could be put back to undo a later guess; after two it is behind for good.
		commits = 2
	case rebound:
		commits = 1
	}
	for range commits {
		if err := s.write(ctx, nil, s.latest+1); err != nil {
			return err
		}
		if err := s.stepAnchor(ctx); err != nil {
			return err
		}
	}
	s.behind = false
	return nil
}

// anchorCommit steps the anchor for files that have just been written. If that
// fails, or takes so long that the caller has gone, a replaced file is put back: a
// failure count must not stand for a guess that nobody will compare.
func (s *Service) anchorCommit(ctx, limited context.Context, files []*file) error {
	if !s.anchored() {
		return nil
	}
	err := s.stepAnchor(limited)
	if err == nil && ipc.HungUp(ctx) {
		err = ipc.ErrClosed.With("the caller did not wait for the rollback anchor")
	}
	if err == nil || !direct(files) || s.files[files[0].path] == nil {
		return err
	}
	// It keeps the new version, since the step may have happened or may yet.
	old := s.files[files[0].path].entry
	old.version, old.staged = s.latest, false
	if undoErr := s.writeCell(ctx, files[0].block, old.cell()); undoErr != nil {
		return undoErr
	}
	return err
}

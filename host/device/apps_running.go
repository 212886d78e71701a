package device

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
)

const maxSlowness = time.Minute

// An appSet is the trusted apps of one boot. Only the boot adds to it.
type appSet struct {
	launcher *tee.Launcher

	instances []*tee.Instance
	ports     []ipc.Port
	slowed    atomic.Bool
	faulty    sync.Map // has the names of those that were given a fault
}

func (s *appSet) spawn(spec tee.Spec) (*tee.Instance, error) {
	instance, err := s.launcher.Spawn(spec)
	if err != nil {
		return nil, err
	}
	s.instances = append(s.instances, instance)
	s.ports = append(s.ports, spec.App.Ports...)
	return instance, nil
}

func (s *appSet) statuses() []tee.Status {
	statuses := make([]tee.Status, len(s.instances))
	for i, instance := range s.instances {
		statuses[i] = instance.Status()
	}
	return statuses
}

func (s *appSet) find(name string) (*tee.Instance, error) {
	for _, instance := range s.instances {
		if instance.Status().Name == name {
			return instance, nil
		}
	}
	return nil, ipc.WithHint(fmt.Errorf("there is no app called %.64q", name), "`swtee status` lists the apps")
}

func (s *appSet) slow(name string, delay time.Duration) error {
	if delay < 0 || delay > maxSlowness {
		return fmt.Errorf("an app can be slowed by at most %v", maxSlowness)
	}
	if _, err := s.find(name); err != nil {
		return err
	}
	s.slowed.Store(true)
	s.launcher.Bus.Slow(name, delay)
	return nil
}

func (s *appSet) unslow() {
	if !s.slowed.Swap(false) {
		return
	}
	for _, status := range s.statuses() {
		s.launcher.Bus.Slow(status.Name, 0)
	}
}

// inject arms a fault in an app, or in one of Android's services.
func (s *appSet) inject(ctx context.Context, name string, fault ipc.Fault) error {
	if err := s.launcher.Bus.Inject(ctx, name, fault); err != nil {
		return err
	}
	s.faulty.Store(name, true)
	return nil
}

// disarm undoes inject. An app that is down has lost its faults already.
func (s *appSet) disarm(ctx context.Context) error {
	for name := range s.faulty.Range {
		err := s.launcher.Bus.Inject(ctx, fmt.Sprint(name), ipc.Fault{})
		if err != nil && !errors.Is(err, ipc.ErrNotFound) && !errors.Is(err, ipc.ErrClosed) {
			return err
		}
	}
	return nil
}

// close kills the apps, last first.
func (s *appSet) close() {
	for _, instance := range slices.Backward(s.instances) {
		instance.Close()
	}
}

package device

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
)

// sockets are a device's sockets under run/. They last through reboots.
type sockets struct {
	dir       string // the state directory
	held      *statedir.Held
	bus       *ipc.Bus
	rebooting sync.Locker // only the control port takes new clients while this is held

	mu        sync.Mutex
	listeners map[string]net.Listener // by port; nil once removed
}

// follow leaves a socket for each of ports and for the control port, and no other.
// The control port's comes last, so whoever finds it finds them all.
func (s *sockets) follow(ports []string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listeners == nil {
		return nil
	}
	if err := s.held.Check(); err != nil {
		return err
	}
	ports = append(ports, control.Port)
	for port, listener := range s.listeners {
		if !slices.Contains(ports, port) {
			s.unlink(port)
			listener.Close()
			delete(s.listeners, port)
		}
	}
	for _, port := range ports {
		if s.listeners[port] != nil {
			continue
		}
		if err := s.open(port); err != nil {
			return err
		}
	}
	return nil
}

func (s *sockets) open(port string) error {
	if err := os.MkdirAll(filepath.Join(s.dir, statedir.RunDir), 0o700); err != nil {
		return err
	}
	listener, err := ipc.ListenUnix(control.SocketPath(s.dir, port))
	if err != nil {
		return err
	}
	s.listeners[port] = listener
	if port != control.Port {
		listener = bootGate{listener, s.rebooting}
	}
	s.bus.Expose(listener, port)
	return nil
}

// unlink leaves alone any other device that has since taken the directory's name.
func (s *sockets) unlink(port string) {
	_ = s.held.FS().Remove(control.SocketPath(".", port)) // the next start replaces it otherwise
}

// remove takes the sockets' names away for good. The bus closes the listeners.
func (s *sockets) remove() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for port := range s.listeners {
		s.unlink(port)
	}
	s.listeners = nil
}

// A bootGate keeps new clients waiting during a reboot. They would otherwise
// reach apps that have started but not yet had their boot-time calls.
type bootGate struct {
	net.Listener
	rebooting sync.Locker
}

func (g bootGate) Accept() (net.Conn, error) {
	conn, err := g.Listener.Accept()
	g.rebooting.Lock()
	defer g.rebooting.Unlock()
	return conn, err
}

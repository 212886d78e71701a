package device

import (
	"net"
	"os"
	"path/filepath"
	"sync"

	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
)

// sockets are a device's sockets under run/. They last through reboots.
type sockets struct {
	dir   string // the state directory
	held  *statedir.Held
	ports []string // those that have a socket
}

// open gives a socket to the control port and to each of ports. Only the control
// port takes new clients while rebooting is held.
func (s *sockets) open(bus *ipc.Bus, ports []string, rebooting sync.Locker) error {
	if err := s.held.Check(); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Join(s.dir, statedir.RunDir), 0o700); err != nil {
		return err
	}
	for _, port := range append(ports, control.Port) {
		listener, err := ipc.ListenUnix(statedir.SocketPath(s.dir, port))
		if err != nil {
			return err
		}
		s.ports = append(s.ports, port)
		if port != control.Port {
			listener = bootGate{listener, rebooting}
		}
		bus.Expose(listener, port)
	}
	return nil
}

// remove leaves alone any other device that has since taken the directory's name.
func (s *sockets) remove() {
	for _, port := range s.ports {
		_ = s.held.FS().Remove(statedir.SocketPath(".", port)) // the next start replaces it otherwise
	}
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

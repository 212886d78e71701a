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
	paths []string
}

// open gives a socket to the control port and to each of ports. Only the control
// port takes new clients while rebooting is held.
func (s *sockets) open(bus *ipc.Bus, ports []string, rebooting sync.Locker) error {
	if err := os.MkdirAll(filepath.Join(s.dir, statedir.RunDir), 0o700); err != nil {
		return err
	}
	for _, port := range append(ports, control.Port) {
		path := statedir.SocketPath(s.dir, port)
		listener, err := ipc.ListenUnix(path)
		if err != nil {
			return err
		}
		s.paths = append(s.paths, path)
		if port != control.Port {
			listener = bootGate{listener, rebooting}
		}
		bus.Expose(listener, port)
	}
	return nil
}

func (s *sockets) remove() {
	for _, path := range s.paths {
		_ = os.Remove(path) // the next start replaces it otherwise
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

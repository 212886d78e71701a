package device

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"github.com/swtee/swtee/ipc"
)

// Socket dials a service of the device in dir: "gatekeeper", "weaver", "keymint"
// or another that has a socket under run/. A port's full name works too.
func Socket(dir, service string) ipc.Dialer { return ipc.Socket(socketPath(dir, service)) }

func socketPath(dir, port string) string { return filepath.Join(dir, runDir, socketName(port)+".sock") }

// socketName drops the prefixes that are reserved for built-in ports.
func socketName(port string) string {
	return strings.TrimPrefix(strings.TrimPrefix(port, "com.android.trusty."), "swtee.")
}

// expose gives a socket to each port that admits the normal world.
func (d *Device) expose() error {
	dir := filepath.Join(d.config.Dir, runDir)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for _, port := range append(d.boot.openPorts, controlPort) {
		path := socketPath(d.config.Dir, port)
		listener, err := ipc.ListenUnix(path)
		if err != nil {
			return err
		}
		d.sockets = append(d.sockets, path)
		if port != controlPort {
			listener = bootGate{listener, &d.rebooting}
		}
		d.bus.Expose(listener, port)
	}
	return nil
}

// removeSockets removes what a killed device left under run/, and then the folder
// unless it holds something else.
func removeSockets(dir string) {
	run := filepath.Join(dir, runDir)
	entries, _ := os.ReadDir(run)
	for _, entry := range entries {
		if entry.Type() == os.ModeSocket {
			_ = os.Remove(filepath.Join(run, entry.Name()))
		}
	}
	_ = syscall.Rmdir(run)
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

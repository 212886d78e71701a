package device

import (
	"os"
	"path/filepath"
	"strings"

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
		d.bus.Expose(listener, port)
	}
	return nil
}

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

func socketPath(dir, port string) string {
	for _, prefix := range reservedPrefixes() {
		port = strings.TrimPrefix(port, prefix)
	}
	return filepath.Join(dir, runDir, port+".sock")
}

// reservedPrefixes start the names of the built-in ports.
func reservedPrefixes() []string { return []string{"com.android.trusty.", "swtee."} }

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

package control

import (
	"context"
	"path/filepath"
	"strings"
	"time"

	"github.com/swtee/swtee/ipc"
)

// RunDir is the folder of a state directory that has the sockets.
const RunDir = "run"

// pingTimeout is how long a live device may take to say so.
const pingTimeout = time.Second

// SocketPath returns where the device in dir offers a port.
func SocketPath(dir, port string) string { return filepath.Join(dir, RunDir, SocketName(port)+".sock") }

// SocketName drops the prefixes that are reserved for built-in ports.
func SocketName(port string) string {
	return strings.TrimPrefix(strings.TrimPrefix(port, "com.android.trusty."), "swtee.")
}

// Ping returns nil if the device in dir answers within a second.
func Ping(ctx context.Context, dir string) error {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	client := ipc.NewClient(ipc.Socket(SocketPath(dir, Port)), ipc.Dialect{})
	defer client.Close()
	_, err := ipc.Call(ctx, client, PingRequest{})
	return err
}

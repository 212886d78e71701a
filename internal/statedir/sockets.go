package statedir

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// SocketPath returns where the device in dir offers a port.
func SocketPath(dir, port string) string { return filepath.Join(dir, RunDir, SocketName(port)+".sock") }

// SocketName drops the prefixes that are reserved for built-in ports.
func SocketName(port string) string {
	return strings.TrimPrefix(strings.TrimPrefix(port, "com.android.trusty."), "swtee.")
}

// RemoveSockets removes what a killed device left under run/, and then the folder
// unless it holds something else.
func RemoveSockets(dir string) {
	run := filepath.Join(dir, RunDir)
	entries, _ := os.ReadDir(run)
	for _, entry := range entries {
		if entry.Type() == os.ModeSocket {
			_ = os.Remove(filepath.Join(run, entry.Name()))
		}
	}
	_ = syscall.Rmdir(run)
}

package statedir

import (
	"os"
	"path/filepath"
	"syscall"
)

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

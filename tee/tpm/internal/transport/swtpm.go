package transport

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/swtee/swtee/ipc"
)

// permall is the file in which swtpm keeps a TPM 2.0's permanent state.
const permall = "tpm2-00.permall"

func swtpmCommand() (*exec.Cmd, error) {
	path, err := exec.LookPath("swtpm")
	if err != nil {
		return nil, ipc.WithHint(fmt.Errorf("cannot run swtpm: %w", err),
			"install it; on Debian and Ubuntu, apt-get install swtpm")
	}
	// The state goes in the working directory, because swtpm's option syntax
	// cannot spell every path.
	return exec.Command(path, "socket", "--tpm2", "--tpmstate", "dir=.,mode=0600",
		"--server", fmt.Sprintf("type=tcp,fd=%d", childSocketFD), "--terminate",
		"--flags", "not-need-init,startup-clear"), nil
}

// A workingCopy is the state that a child swtpm runs on. swtpm rewrites its
// file at every start and never syncs it, so a power cut after any boot could
// destroy the seeds. It is therefore never given the only copy.
type workingCopy struct {
	dir string
	saver
}

// checkOut makes a working copy of image, which is nil for a new TPM.
func checkOut(state stateFile, image []byte) (*workingCopy, error) {
	w := &workingCopy{state.workDir(), saver{file: state, resumed: image != nil}}
	err := w.remove()
	if err == nil {
		err = os.Mkdir(w.dir, 0o700)
	}
	if err == nil && image != nil {
		err = os.WriteFile(filepath.Join(w.dir, permall), image, 0o600)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("copying the TPM's state: %w", err), w.remove())
	}
	return w, nil
}

func (w *workingCopy) commit() error {
	image, err := readLimited(filepath.Join(w.dir, permall))
	if err != nil {
		return err
	}
	defer clear(image)
	return w.saveIfChanged(image)
}

func (w *workingCopy) remove() error { return os.RemoveAll(w.dir) }

package secureenv

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

// Cuttlefish's own secure_env keeps its TPM in a file called NVChip. When Cuttlefish
// resumes, it empties the instance's directory but for a few names, at any depth, and
// this is one. A powerwash unlinks the file of that name at the top, and cannot remove
// a directory. So the state is a directory of that name further down, and it lasts as
// long as a marker at the top does.
const (
	markerName = "NVChip"
	stateName  = "swtee/NVChip"

	// markerTitle is the first line of a marker, and has its format's version.
	markerTitle = "swtee secure-env marker, version 1\n"
	markerText  = markerTitle + "The guest's TEE is in " + stateName + ". Removing this file erases it at the next start.\n"
)

// An instance is the directory of one Cuttlefish device.
type instance struct {
	dir    string // absolute
	marked bool
}

// openInstance checks the marker against the state, and finishes a powerwash.
func openInstance(ctx context.Context, dir string, config device.Config) (instance, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return instance{}, err
	}
	in := instance{dir: dir}
	if in.marked, err = in.readMarker(); err != nil {
		return in, err
	}
	entries, err := os.ReadDir(in.stateDir())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return in, err
	}
	switch {
	case in.marked && len(entries) == 0:
		return in, ipc.WithHint(fmt.Errorf("the guest's keys were in %q, and are gone", in.stateDir()),
			"put the directory back, or launch Cuttlefish with --noresume, which erases the guest's data")
	case !in.marked && len(entries) > 0:
		config.Log.Info("the guest was powerwashed, so its TEE is made anew")
		config.Dir = in.stateDir()
		return in, device.Discard(ctx, config)
	}
	return in, nil
}

func (in instance) stateDir() string { return filepath.Join(in.dir, stateName) }

// readMarker reports whether there is a marker. It refuses any other file of that
// name: the guest's data is then encrypted under keys that this TEE does not have,
// and Android would erase it.
func (in instance) readMarker() (bool, error) {
	path := filepath.Join(in.dir, markerName)
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	defer file.Close()
	start, err := io.ReadAll(io.LimitReader(file, int64(len(markerTitle))))
	if err != nil {
		return false, err
	}
	if !bytes.Equal(start, []byte(markerTitle)) {
		return false, ipc.WithHint(fmt.Errorf("%q is another secure_env's, or a newer swtee's, so this one may not have the guest's keys", path),
			"put that program back, or launch Cuttlefish with --noresume, which erases the guest's data")
	}
	return true, nil
}

// mark writes the marker. It comes after the device is made and before the guest is
// served, so a start that is cut short loses nothing.
func (in instance) mark() error {
	if in.marked {
		return nil
	}
	return disk.WriteFile(disk.Dir(in.dir), markerName, []byte(markerText))
}

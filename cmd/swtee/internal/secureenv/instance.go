package secureenv

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/ipc"
)

const eraseHint = "launch Cuttlefish with --noresume, which erases the guest's data"

// An instance is the directory of one Cuttlefish device, and the state that is its TEE.
// Each names the other, since a guest that meets the wrong TEE loses its data.
type instance struct {
	dir, state string // absolute
	found      marker
}

// openInstance finds the state, which config.Dir may name, and finishes a powerwash.
func openInstance(ctx context.Context, dir string, config device.Config) (in instance, err error) {
	if in.dir, err = filepath.Abs(dir); err != nil {
		return in, err
	}
	in.found, err = readMarker(in.dir)
	if errors.Is(err, errForeignMarker) {
		return in, foreignMarker(err, config.Dir)
	}
	if err != nil {
		return in, err
	}
	if in.state, err = filepath.Abs(cmp.Or(config.Dir, in.found.state, in.ownState())); err != nil {
		return in, err
	}
	if err := checkUnclaimed(in.state, in.dir); err != nil {
		return in, err
	}
	entries, err := os.ReadDir(in.state)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return in, err
	}
	switch {
	case in.found.state != "":
		return in, in.checkKeys(len(entries) > 0)
	case in.inside() && len(entries) > 0:
		config.Log.Info("the guest was powerwashed, so its TEE is made anew")
		config.Dir = in.state
		return in, device.Discard(ctx, config)
	}
	return in, nil
}

// foreignMarker refuses another program's file. The guest's data is then encrypted under
// keys that this TEE does not have, and Android would erase it.
func foreignMarker(err error, named string) error {
	hint := "put that program back, or " + eraseHint
	if named != "" {
		hint += "; if the guest has run on this SWTEE_STATE since that file was written, remove the file"
	}
	return ipc.WithHint(fmt.Errorf("%w, so this one may not have the guest's keys", err), hint)
}

func (in instance) ownState() string { return filepath.Join(in.dir, stateName) }

func (in instance) inside() bool { return in.found.pairing == "" && sameDir(in.state, in.ownState()) }

// checkKeys refuses a state other than the one that the marker names, though that may have moved.
func (in instance) checkKeys(exists bool) error {
	paired := in.inside() && exists
	if in.found.pairing != "" {
		c, err := readClaim(in.state)
		if err != nil {
			return err
		}
		paired = c.Pairing == in.found.pairing
	}
	switch {
	case paired:
		return nil
	case sameDir(in.state, in.found.state):
		return ipc.WithHint(fmt.Errorf("the guest's keys were in %q, and are gone", in.state), "put the directory back, or "+eraseHint)
	}
	return ipc.WithHint(fmt.Errorf("the guest's keys are in %q, not in %q", in.found.state, in.state),
		"unset SWTEE_STATE, or "+eraseHint)
}

// mark has the instance and its state name each other. It comes after the device is
// made and before the guest is served, so a start that is cut short loses nothing.
func (in instance) mark() error {
	wanted := marker{state: in.ownState()}
	if !in.inside() {
		wanted = marker{in.state, cmp.Or(in.found.pairing, rand.Text())}
		old, err := readClaim(in.state)
		if err == nil && (string(old.Instance) != in.dir || old.Pairing != wanted.pairing) {
			err = claim{[]byte(in.dir), wanted.pairing}.write(in.state)
		}
		if err != nil {
			return err
		}
	}
	if wanted == in.found {
		return nil
	}
	return wanted.write(in.dir)
}

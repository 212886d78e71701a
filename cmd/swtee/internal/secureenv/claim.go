package secureenv

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/statedir"
	"github.com/swtee/swtee/ipc"
)

const claimVersion = 1

// A claim is a state's note of the instance whose keys it has. A guest that has no data
// yet starts by deleting all keys, so two must never share a state. The zero claim
// stands for none.
type claim struct {
	Instance []byte // an absolute path, which need not be text
	Pairing  string // as in that instance's marker
}

// readClaim needs no file for a state that is in an instance.
func readClaim(state string) (c claim, _ error) {
	if resolved, err := filepath.EvalSymlinks(state); err == nil {
		if instance, inside := strings.CutSuffix(resolved, "/"+stateName); inside {
			if m, _ := readMarker(instance); m.state == resolved && m.pairing == "" {
				return claim{Instance: []byte(instance)}, nil
			}
		}
	}
	err := disk.Load(disk.Dir(state), statedir.ClaimFile, claimVersion, &c)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return c, nil
	case errors.Is(err, disk.ErrDamaged):
		return c, ipc.WithHint(fmt.Errorf("in %q: %w", state, err), "put the file back; failing that, remove it and the marker "+markerName+" in the guest's instance")
	}
	return c, err
}

func (c claim) write(state string) error {
	return disk.Save(disk.Dir(state), statedir.ClaimFile, claimVersion, c)
}

// checkUnclaimed refuses a state whose keys are those of an instance that still exists,
// unless that is the given one.
func checkUnclaimed(state, instance string) error {
	state, err := filepath.Abs(state)
	if err != nil {
		return err
	}
	c, err := readClaim(state)
	owner := string(c.Instance)
	if err != nil || owner == "" || sameDir(owner, instance) {
		return err
	}
	m, err := readMarker(owner)
	if err != nil && !errors.Is(err, errForeignMarker) {
		return fmt.Errorf("%q may have the keys of the instance in %q: %w", state, owner, err)
	}
	if m.state == "" || m.pairing != c.Pairing { // it has been removed, or wiped
		return nil
	}
	return ipc.WithHint(fmt.Errorf("%q has the keys of the instance in %q, and another guest would delete them", state, owner),
		"unset SWTEE_STATE or give it another directory; to launch that instance again, use `cvd start`, not `cvd create`")
}

func sameDir(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return a == b || firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

package secureenv

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/swtee/swtee/internal/disk"
)

// Cuttlefish's own secure_env keeps its TPM in a file called NVChip. When Cuttlefish
// resumes, it empties the instance's directory but for a few names, at any depth, and
// this is one. A powerwash unlinks the file of that name at the top, and cannot remove
// a directory. So the state is a directory of that name further down, and it lasts as
// long as a marker at the top does.
const (
	markerName = "NVChip"
	stateName  = "swtee/NVChip"

	// A marker's first line has its format's version. The first is for a state in the
	// instance, and the second for one elsewhere.
	insideTitle  = "swtee secure-env marker, version 1\n"
	insideText   = insideTitle + "The guest's TEE is in " + stateName + ". Removing this file erases it at the next start.\n"
	outsideTitle = "swtee secure-env marker, version 2\n"
	outsideText  = outsideTitle + "state %q\npairing %s\n"

	maxMarker = 32 << 10
)

var errForeignMarker = errors.New("is another secure_env's, or a newer swtee's")

// A marker says where an instance's TEE is. The zero marker stands for none.
type marker struct {
	state string // absolute
	// pairing is random, and is in the state too. It is empty for a state in the instance.
	pairing string
}

func readMarker(instance string) (m marker, _ error) {
	path := filepath.Join(instance, markerName)
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return m, nil
	}
	if err != nil {
		return m, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxMarker))
	if err != nil {
		return m, err
	}
	if strings.HasPrefix(string(text), insideTitle) {
		return marker{state: filepath.Join(instance, stateName)}, nil
	}
	if _, err := fmt.Sscanf(string(text), outsideText, &m.state, &m.pairing); err != nil {
		return marker{}, fmt.Errorf("%q %w", path, errForeignMarker)
	}
	return m, nil
}

func (m marker) write(instance string) error {
	text := insideText
	if m.pairing != "" {
		text = fmt.Sprintf(outsideText, m.state, m.pairing)
	}
	return disk.WriteFile(disk.Dir(instance), markerName, []byte(text))
}

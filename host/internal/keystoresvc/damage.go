package keystoresvc

import (
	"encoding/hex"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
)

// maxAliasOffset is more than an entry's CBOR has before the alias.
const maxAliasOffset = 16

// salvageAlias returns the alias in a damaged file, if that part is whole: the file is
// named for its hash. Otherwise the file's name stands in for the alias.
func (s *server) salvageAlias(id calls.KeyID, name string) string {
	data, _ := disk.ReadFile(s.Files.Disk, path.Join(s.Files.Path, name)) // then nothing is salvaged
	for start := range min(len(data), maxAliasOffset) {
		for end := start + 1; end <= min(len(data), start+maxAlias); end++ {
			id.Alias = string(data[start:end])
			if fileName(id) == name {
				return id.Alias
			}
		}
	}
	return name
}

// fileOf is fileName, except for an alias that stands in for a damaged file's.
func (s *server) fileOf(id calls.KeyID) string {
	digest, mayBeFile := strings.CutPrefix(id.Alias, prefix(id))
	if _, err := hex.DecodeString(digest); !mayBeFile || err != nil {
		return fileName(id)
	}
	if _, _, err := loadEntry(s.Files, id.Alias); errors.Is(err, disk.ErrDamaged) {
		return id.Alias
	}
	return fileName(id)
}

// explainDamage gives the gentle remedy for a damaged key, and leaves other errors alone.
func explainDamage(id calls.KeyID, err error) error {
	switch {
	case !errors.Is(err, disk.ErrDamaged):
		return err
	case id.Protector:
		return ipc.WithHint(err, fmt.Sprintf(
			"put the file back; failing that, %s replaces the credential's key and %s the token's, and the user keeps every other key",
			hint.Command(id.User, "lock recover"), hint.Command(id.User, "lock token")))
	}
	return ipc.WithHint(fmt.Errorf("the key %q: %w", id.Alias, err),
		"put the file back, or give up that one key with "+hint.Command(id.User, "key delete ALIAS")+"; the others are not harmed")
}

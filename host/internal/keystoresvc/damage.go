package keystoresvc

import (
	"encoding/hex"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/disk"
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
	if _, err := s.Files.Load(id.Alias, entryVersion, new(entry)); errors.Is(err, disk.ErrDamaged) {
		return id.Alias
	}
	return fileName(id)
}

// explainDamage gives the gentle remedy for a user's damaged key, and leaves other errors alone.
func explainDamage(id calls.KeyID, err error) error {
	if id.Protector || !errors.Is(err, disk.ErrDamaged) {
		return err
	}
	return &ipc.Error{
		Kind: disk.ErrDamaged.Kind, Cause: fmt.Sprintf("the key %q: %v", id.Alias, err),
		Remedy: "put back the file from a copy, or give up that one key with `swtee key delete ALIAS`; the others are not harmed",
	}
}

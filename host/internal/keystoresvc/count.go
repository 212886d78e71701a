package keystoresvc

import (
	"fmt"
	"strings"
	"sync"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/ipc"
)

const maxKeys = 32768 // in each namespace

// keyCounts hold users to maxKeys without listing the folder for each new key.
type keyCounts struct {
	mu sync.Mutex
	// atMost is by the prefix of the files' names, and nil until the first new key.
	// Deletions and failed writes leave it too high, until it reaches the limit.
	atMost map[string]int
}

// add counts a key that is about to be written, unless its user has too many. The
// caller has that user's turn.
func (c *keyCounts) add(files service.Folder, id calls.KeyID) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	owner := prefix(id)
	if c.atMost == nil || c.atMost[owner] >= maxKeys {
		found, err := countFiles(files)
		if err != nil {
			return err
		}
		if c.atMost == nil {
			c.atMost = found
		}
		// The other users' counts stay: theirs may include a key that is still being written.
		c.atMost[owner] = found[owner]
	}
	if c.atMost[owner] >= maxKeys {
		return ipc.WithHint(fmt.Errorf("user %d has %d keys in one namespace, which is the limit", id.User, maxKeys), "delete one first")
	}
	c.atMost[owner]++
	return nil
}

// countFiles returns how many files have each prefix.
func countFiles(files service.Folder) (map[string]int, error) {
	names, err := files.List("")
	counts := map[string]int{}
	for _, name := range names {
		counts[name[:strings.LastIndex(name, ".")+1]]++
	}
	return counts, err
}

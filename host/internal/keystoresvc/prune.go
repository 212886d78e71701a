package keystoresvc

import (
	"context"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/internal/calls"
)

// malus says how much an operation deserves to be pruned, by keystore2's rule: its
// owner's number of operations, plus the whole part of log₆ of one more than its
// idle seconds. The owner is the app whose key it is.
func malus(ownersOperations int, idle time.Duration) int {
	points := ownersOperations
	for seconds := int64(idle/time.Second) + 1; seconds >= 6; seconds /= 6 {
		points++
	}
	return points
}

// chooseVictim returns the operation that should make room for one with a key.
// That is the one with the highest malus, if it is higher than the newcomer's
// would be, and otherwise the same owner's least recently used. The lock screen
// outranks everybody, and its operations are never chosen. Each level has slots of
// its own, so only its operations count.
func (s *server) chooseVictim(key calls.KeyID, level wire.SecurityLevel) (victim *operation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	owned := map[calls.App]int{}
	for _, op := range s.operations {
		if op.level == level {
			owned[op.keyID.App()]++
		}
	}
	threshold := 1 + owned[key.App()]
	if key.Protector {
		threshold = 0
	}
	var highest int
	var sibling *operation
	for _, op := range s.operations {
		if op.level != level || op.keyID.Protector || op.calls > 0 {
			continue
		}
		if op.keyID.App() == key.App() && (sibling == nil || op.lastUse < sibling.lastUse) {
			sibling = op
		}
		points := malus(owned[op.keyID.App()], s.Clock.Now()-op.idleSince)
		if points > threshold && (points > highest || points == highest && op.lastUse < victim.lastUse) {
			victim, highest = op, points
		}
	}
	if victim == nil {
		return sibling
	}
	return victim
}

// prune ends one operation to make room, and reports whether there was one to end.
func (s *server) prune(ctx context.Context, key calls.KeyID, level wire.SecurityLevel) bool {
	victim := s.chooseVictim(key, level)
	if victim == nil {
		return false
	}
	s.end(ctx, victim.id)
	return true
}

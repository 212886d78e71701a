package fingerprint

import (
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"time"

	"github.com/swtee/swtee/apps/fingerprint/wire"
	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/tee/authtoken"
)

const (
	challengeLife = 10 * time.Minute
	maxChallenges = 1024
)

// A purpose is what a password's token for a challenge will allow.
type purpose string

const (
	forEnrollment purpose = "enrollment"
	forReset      purpose = "reset"
)

// A user has at most one challenge for each purpose.
type challengeID struct {
	user    gatekeeper.UID
	purpose purpose
}

type challenge struct {
	value  uint64
	issued time.Duration
}

func (m *matcher) nonZero() (n uint64, err error) {
	for n == 0 && err == nil {
		err = binary.Read(m.random, binary.LittleEndian, &n)
	}
	return n, err
}

func (m *matcher) expireChallenges() {
	maps.DeleteFunc(m.challenges, func(_ challengeID, c challenge) bool { return m.clock.Now()-c.issued > challengeLife })
}

func (m *matcher) challenge(_ context.Context, r wire.ChallengeRequest) (uint64, error) {
	return m.issue(challengeID{r.User, forEnrollment})
}

func (m *matcher) resetChallenge(_ context.Context, r wire.ResetChallengeRequest) (uint64, error) {
	return m.issue(challengeID{r.User, forReset})
}

func (m *matcher) issue(id challengeID) (uint64, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.challenges, id)
	m.expireChallenges()
	if len(m.challenges) >= maxChallenges {
		return 0, fmt.Errorf("%d enrollments are in progress, which is the limit", maxChallenges)
	}
	value, err := m.nonZero()
	if err != nil {
		return 0, err
	}
	m.challenges[id] = challenge{value, m.clock.Now()}
	return value, nil
}

// checkToken refuses all but a genuine password token for a pending challenge.
func (m *matcher) checkToken(ctx context.Context, id challengeID, token authtoken.Token) error {
	m.expireChallenges()
	switch c, pending := m.challenges[id]; {
	case token.Type != authtoken.Password:
		return authtoken.ErrRefused.With("it is not a password's")
	case !pending || token.Challenge != c.value:
		return authtoken.ErrRefused.With("it is not for this %s's challenge", id.purpose)
	}
	return m.tokens.CheckToken(ctx, token, challengeLife)
}

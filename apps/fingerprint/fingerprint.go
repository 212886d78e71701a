package fingerprint

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/swtee/swtee/apps/fingerprint/wire"
	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	challengeLife = 10 * time.Minute
	maxChallenges = 1024
)

// tokens is the part of KeyMint that the app needs.
type tokens interface {
	TokenKey(ctx context.Context) (authtoken.Key, error)
	CheckToken(ctx context.Context, token authtoken.Token, maxAge time.Duration) error
}

type challenge struct {
	value  uint64
	issued time.Duration
}

type matcher struct {
	policy throttle.Policy
	clock  throttle.Clock
	random io.Reader
	tokens tokens

	// mu makes touches take turns, so that each is counted.
	mu         sync.Mutex
	files      storage
	challenges map[gatekeeper.UID]challenge
}

func (m *matcher) mux() *ipc.Mux {
	m.challenges = map[gatekeeper.UID]challenge{}
	mux := new(ipc.Mux)
	ipc.Handle(mux, m.challenge)
	ipc.Handle(mux, m.enroll)
	ipc.Handle(mux, m.touch)
	ipc.Handle(mux, m.list)
	ipc.Handle(mux, m.remove)
	return mux
}

func (m *matcher) nonZero() (n uint64, err error) {
	for n == 0 && err == nil {
		err = binary.Read(m.random, binary.LittleEndian, &n)
	}
	return n, err
}

func (m *matcher) expireChallenges() {
	maps.DeleteFunc(m.challenges, func(_ gatekeeper.UID, c challenge) bool { return m.clock.Now()-c.issued > challengeLife })
}

func (m *matcher) challenge(_ context.Context, r wire.ChallengeRequest) (uint64, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.challenges, r.User)
	if m.expireChallenges(); len(m.challenges) >= maxChallenges {
		return 0, fmt.Errorf("%d enrollments are in progress, which is the limit", maxChallenges)
	}
	value, err := m.nonZero()
	if err == nil {
		m.challenges[r.User] = challenge{value, m.clock.Now()}
	}
	return value, err
}

func (m *matcher) checkEnrollmentToken(ctx context.Context, user gatekeeper.UID, token authtoken.Token) error {
	m.expireChallenges()
	switch c, pending := m.challenges[user]; {
	case token.Type != authtoken.Password:
		return authtoken.ErrRefused.With("it is not a password's")
	case !pending || token.Challenge != c.value:
		return authtoken.ErrRefused.With("it is not for this enrollment's challenge")
	}
	return m.tokens.CheckToken(ctx, token, challengeLife)
}

func (m *matcher) enroll(ctx context.Context, r wire.EnrollRequest) (done struct{}, _ error) {
	if r.Finger == "" || len(r.Finger) > wire.MaxName {
		return done, fmt.Errorf("a finger's name has 1 to %d bytes", wire.MaxName)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.checkEnrollmentToken(ctx, r.User, r.Token); err != nil {
		return done, err
	}
	stored, err := load[templates](ctx, m.files, templatesFile, r.User)
	switch {
	case err != nil:
		return done, err
	case stored.SID != r.Token.SID:
		// Whoever can enroll a password can get a token. Their finger must not
		// join those that speak for another SID.
		stored = templates{SID: r.Token.SID}
	case slices.Contains(stored.Names, r.Finger):
		return done, wire.ErrEnrolled
	case len(stored.Names) >= wire.MaxFingers:
		return done, wire.ErrFull
	}
	delete(m.challenges, r.User)
	stored.Names = append(stored.Names, r.Finger)
	if stored.AuthenticatorID, err = m.nonZero(); err != nil {
		return done, err
	}
	return done, save(ctx, m.files, templatesFile, r.User, stored)
}

func (m *matcher) user(ctx context.Context, user gatekeeper.UID) (templates, throttle.State, error) {
	stored, err := load[templates](ctx, m.files, templatesFile, user)
	if err != nil {
		return stored, throttle.State{}, err
	}
	state, err := load[throttle.State](ctx, m.files, lockoutFile, user)
	return stored, state, err
}

func (m *matcher) touch(ctx context.Context, r wire.TouchRequest) (reply wire.TouchReply, _ error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	stored, state, err := m.user(ctx, r.User)
	if err != nil {
		return reply, err
	}
	if len(stored.Names) == 0 {
		return reply, wire.ErrNoFingers
	}
	// The key comes first, so that an absent KeyMint costs nobody a touch.
	key, err := m.tokens.TokenKey(ctx)
	if err != nil {
		return reply, fmt.Errorf("fetching the token key: %w", err)
	}
	defer clear(key[:])
	err = m.policy.Guess(state, m.clock,
		func(state throttle.State) error { return save(ctx, m.files, lockoutFile, r.User, state) },
		func() bool { return slices.Contains(stored.Names, r.Finger) })
	if waiting, ok := errors.AsType[*throttle.WaitError](err); ok {
		return wire.TouchReply{Wait: waiting.Left}, nil
	}
	if wrong, ok := errors.AsType[*throttle.WrongError](err); ok {
		return wire.TouchReply{Compared: true, Wait: wrong.Wait}, nil
	}
	if err != nil {
		return reply, err
	}
	token := authtoken.Token{
		Challenge: r.Challenge, SID: stored.SID, AuthenticatorID: stored.AuthenticatorID,
		Type: authtoken.Fingerprint, Timestamp: authtoken.Timestamp(m.clock.Now().Milliseconds()),
	}
	return wire.TouchReply{Token: new(token.Sign(key)), Compared: true}, nil
}

func (m *matcher) list(ctx context.Context, r wire.ListRequest) (wire.Fingers, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	stored, state, err := m.user(ctx, r.User)
	return wire.Fingers{Names: stored.Names, AuthenticatorID: stored.AuthenticatorID, Failures: state.Failures, Wait: m.policy.Wait(state, m.clock)}, err
}

// remove keeps the authenticator ID while a finger is left, since fewer fingers
// let nobody new in.
func (m *matcher) remove(ctx context.Context, r wire.RemoveRequest) (done struct{}, _ error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	stored, err := load[templates](ctx, m.files, templatesFile, r.User)
	switch {
	case err != nil:
		return done, err
	case r.Finger != nil && !slices.Contains(stored.Names, *r.Finger):
		return done, wire.ErrUnknownFinger
	case len(stored.Names) == 0:
		return done, nil
	case r.Finger == nil || len(stored.Names) == 1:
		return done, m.files.Delete(ctx, fileName(templatesFile, r.User))
	}
	stored.Names = slices.DeleteFunc(stored.Names, func(name string) bool { return name == *r.Finger })
	return done, save(ctx, m.files, templatesFile, r.User, stored)
}

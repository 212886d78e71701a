package fingerprint

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/swtee/swtee/apps/fingerprint/wire"
	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// tokens is the part of KeyMint that the app needs.
type tokens interface {
	TokenKey(ctx context.Context) (authtoken.Key, error)
	CheckToken(ctx context.Context, token authtoken.Token, maxAge time.Duration) error
}

type matcher struct {
	policy throttle.Policy
	clock  throttle.Clock
	random io.Reader
	tokens tokens
	// resettable lets a password end a lockout.
	resettable bool

	// mu makes touches take turns, so that each is counted.
	mu         sync.Mutex
	files      storage
	challenges map[challengeID]challenge
}

func (m *matcher) mux() *ipc.Mux {
	m.challenges = map[challengeID]challenge{}
	mux := new(ipc.Mux)
	ipc.Handle(mux, m.challenge)
	ipc.Handle(mux, m.enroll)
	ipc.Handle(mux, m.touch)
	ipc.Handle(mux, m.list)
	ipc.Handle(mux, m.remove)
	ipc.Handle(mux, m.resetChallenge)
	ipc.Handle(mux, m.resetLockout)
	return mux
}

func (m *matcher) enroll(ctx context.Context, r wire.EnrollRequest) (done struct{}, _ error) {
	if r.Finger == "" || len(r.Finger) > wire.MaxName {
		return done, fmt.Errorf("a finger's name has 1 to %d bytes", wire.MaxName)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.checkToken(ctx, challengeID{r.User, forEnrollment}, r.Token); err != nil {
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
	if err := makeLockout(ctx, m.files, r.User); err != nil {
		return done, err
	}
	delete(m.challenges, challengeID{r.User, forEnrollment})
	stored.Names = append(stored.Names, r.Finger)
	if stored.AuthenticatorID, err = m.nonZero(); err != nil {
		return done, err
	}
	return done, saveTemplates(ctx, m.files, r.User, stored)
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
		func(state throttle.State) error { return saveLockout(ctx, m.files, r.User, state) },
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

// resetLockout clears the count for the password that allowed the fingers. The
// challenge is good once, or one token would clear it again and again.
func (m *matcher) resetLockout(ctx context.Context, r wire.ResetLockoutRequest) (done struct{}, _ error) {
	if !m.resettable {
		return done, ipc.ErrDenied.With("on this device a password does not end a fingerprint lockout")
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	id := challengeID{r.User, forReset}
	if err := m.checkToken(ctx, id, r.Token); err != nil {
		return done, err
	}
	stored, err := load[templates](ctx, m.files, templatesFile, r.User)
	switch {
	case err != nil:
		return done, err
	case len(stored.Names) == 0:
		return done, wire.ErrNoFingers
	case stored.SID != r.Token.SID:
		return done, authtoken.ErrRefused.With("its SID is not the one that enrolled the fingers")
	}
	delete(m.challenges, id)
	return done, saveLockout(ctx, m.files, r.User, throttle.State{})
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
	return done, saveTemplates(ctx, m.files, r.User, stored)
}

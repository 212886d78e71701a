package gatekeeper

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/internal/lockwire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

type gatekeeper struct {
	policy      throttle.Policy
	clock       throttle.Clock
	random      io.Reader
	passwordKey [32]byte
	tokenKey    func(context.Context) (authtoken.Key, error)
	agreement   *agreement // nil if the token key comes over the bus

	// mu makes guesses take turns. Two that read the same count would both be
	// compared, and be counted as one.
	mu      sync.Mutex
	records records
	wrong   map[wire.UID]bool // whose latest attempt did not match
}

func (g *gatekeeper) mux() *ipc.Mux {
	g.wrong = map[wire.UID]bool{}
	mux := &ipc.Mux{Dialect: wire.Dialect(), OnFault: g.forgetWrong}
	ipc.Handle(mux, g.enroll)
	ipc.Handle(mux, g.verify)
	ipc.Handle(mux, g.deleteUser)
	ipc.Handle(mux, g.deleteAllUsers)
	ipc.Handle(mux, g.throttle)
	ipc.Handle(mux, g.sharedSecretParameters)
	ipc.Handle(mux, g.computeSharedSecret)
	lockwire.Handle(mux, lockwire.Gatekeeperd, g.sid)
	return mux
}

func (g *gatekeeper) verify(ctx context.Context, r wire.VerifyRequest) (wire.VerifyReply, error) {
	defer clear(r.Password)
	defer g.attempt(r.UID)()
	h, err := parseHandle(r.Handle)
	if err != nil {
		return wire.VerifyReply{}, err
	}
	// KeyMint is asked for the key while the disk is busy with the count.
	var key authtoken.Key
	var keyErr error
	var fetching sync.WaitGroup
	defer clear(key[:])
	fetching.Go(func() { key, keyErr = g.tokenKey(ctx) })
	err = g.check(ctx, r.UID, h, r.Password, func(cleared record) error { return g.records.forgive(ctx, r.UID, cleared) })
	fetching.Wait()
	if err != nil {
		return wire.VerifyReply{}, err
	}
	if keyErr != nil {
		return wire.VerifyReply{}, fmt.Errorf("fetching the token key: %w", keyErr)
	}
	token := authtoken.Token{
		Challenge: uint64(r.Challenge),
		SID:       h.sid,
		Type:      authtoken.Password,
		Timestamp: authtoken.Timestamp(g.clock.Now().Milliseconds()),
	}
	return wire.VerifyReply{Token: wire.Token(token.Sign(key))}, nil
}

// attempt begins a user's turn, and returns the function that ends it.
func (g *gatekeeper) attempt(uid wire.UID) (done func()) {
	g.mu.Lock()
	delete(g.wrong, uid)
	return g.mu.Unlock
}

// forgetWrong keeps a call that a lab has failed from passing for the wrong guess before it.
func (g *gatekeeper) forgetWrong() {
	g.mu.Lock()
	defer g.mu.Unlock()
	clear(g.wrong)
}

// check spends one of the user's guesses on a password. If it is right, onSuccess
// writes the record that clears the count.
func (g *gatekeeper) check(ctx context.Context, uid wire.UID, h handle, password []byte, onSuccess func(record) error) error {
	if len(password) == 0 {
		return errors.New("the password is empty")
	}
	stored, err := g.records.load(ctx, uid)
	if err != nil {
		return err
	}
	// The caller supplies the handle. If its SID could start a new record, it
	// could reset the count.
	if stored.SID != h.sid {
		return ipc.WithHint(fmt.Errorf("the handle is not of user %d's enrollment", uid),
			"no guess was counted; give the handle that this device made for this user, since the last enrollment that began anew")
	}
	before := stored.State
	save := func(state throttle.State) error {
		if state.Failures > 0 {
			stored = stored.withFailure(h.salt, state)
			return g.records.update(ctx, uid, stored)
		}
		return onSuccess(stored.withSuccess(h.salt, before))
	}
	err = g.policy.Guess(before, g.clock, save, func() bool { return h.matches(g.passwordKey, password) })
	if _, wrong := errors.AsType[*throttle.WrongError](err); wrong {
		g.wrong[uid] = true
	}
	return err
}

func (g *gatekeeper) enroll(ctx context.Context, r wire.EnrollRequest) (reply wire.EnrollReply, err error) {
	var current []byte
	if r.CurrentPassword != nil {
		current = *r.CurrentPassword
	}
	defer clear(current)
	defer clear(r.NewPassword)
	defer g.attempt(r.UID)()
	if len(r.NewPassword) == 0 {
		return reply, errors.New("the new password is empty")
	}
	var h handle
	if r.CurrentHandle != nil {
		h, err = g.supersede(ctx, r.UID, *r.CurrentHandle, current)
	} else {
		h, err = g.startOver(ctx, r.UID)
	}
	if err != nil {
		return reply, err
	}
	h.signature = h.sign(g.passwordKey, r.NewPassword)
	return wire.EnrollReply{SID: int64(h.sid), Handle: h.bytes()}, nil
}

// supersede spends a guess on the current password, and returns an unsigned handle
// of the same SID. The record knows of it before it leaves.
func (g *gatekeeper) supersede(ctx context.Context, uid wire.UID, encoded wire.Handle, password []byte) (next handle, _ error) {
	current, err := parseHandle(encoded)
	if err != nil {
		return handle{}, err
	}
	err = g.check(ctx, uid, current, password, func(cleared record) (err error) {
		if next, err = g.newHandle(current.sid); err != nil {
			return err
		}
		// Rolled back, this would make the old password the latest again.
		return g.records.update(ctx, uid, cleared.withSuccessor(current.salt, next.salt))
	})
	return next, err
}

// startOver returns an unsigned handle of a new SID. That resets the count, but
// only for an identity to which no key is bound yet.
func (g *gatekeeper) startOver(ctx context.Context, uid wire.UID) (handle, error) {
	var sid authtoken.SID
	for sid == 0 {
		if err := binary.Read(g.random, binary.LittleEndian, &sid); err != nil {
			return handle{}, err
		}
	}
	h, err := g.newHandle(sid)
	if err != nil {
		return handle{}, err
	}
	write := g.records.create
	if lockwire.From(ctx, lockwire.LockSettings) { // it gives up another enrollment for this one
		write = g.records.update
	}
	return h, write(ctx, uid, record{SID: sid, Latest: &h.salt})
}

func (g *gatekeeper) newHandle(sid authtoken.SID) (handle, error) {
	h := handle{sid: sid, flags: countedInSecureStorage}
	err := binary.Read(g.random, binary.LittleEndian, &h.salt)
	return h, err
}

func (g *gatekeeper) deleteUser(ctx context.Context, r wire.DeleteUserRequest) (struct{}, error) {
	defer g.attempt(r.UID)()
	return struct{}{}, g.records.delete(ctx, r.UID)
}

func (g *gatekeeper) deleteAllUsers(ctx context.Context, _ wire.DeleteAllUsersRequest) (struct{}, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	clear(g.wrong)
	return struct{}{}, g.records.deleteAll(ctx)
}

func (g *gatekeeper) throttle(ctx context.Context, r wire.ThrottleRequest) (wire.ThrottleReply, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	stored, err := g.records.load(ctx, r.UID)
	return wire.ThrottleReply{
		WaitMS:   throttle.Milliseconds(g.policy.Wait(stored.State, g.clock)),
		Failures: stored.State.Failures,
		Wrong:    g.wrong[r.UID],
	}, err
}

func (g *gatekeeper) sid(ctx context.Context, r lockwire.SIDRequest) (authtoken.SID, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	stored, err := g.records.load(ctx, r.UID)
	if errors.Is(err, errNotEnrolled) {
		return 0, nil
	}
	return stored.SID, err
}

// Package gatekeepersvc is gatekeeperd. Its client is host/gatekeeperd.
package gatekeepersvc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/lockwire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

const (
	uids       = 1_000_000 // Android keeps those above for a GSI
	sidVersion = 1
)

type server struct {
	files    service.Folder
	log      *slog.Logger
	keystore *ipc.Client

	// turns keep a guess and its explanation together.
	turns      service.Turns
	gatekeeper *hal.Gatekeeper
	beyondHAL  *ipc.Client // to Gatekeeper
}

// Start opens the service's port.
func Start(env service.Env) error {
	dial := calls.DialApp(env.Bus, wire.Port, "Gatekeeper")
	s := &server{
		files: env.Files, log: env.Log, keystore: calls.Connect(env.Bus, calls.Keystore),
		gatekeeper: hal.NewGatekeeper(dial), beyondHAL: ipc.NewClient(dial, wire.Dialect()),
	}
	mux := &ipc.Mux{Dialect: calls.Dialect()}
	ipc.Handle(mux, s.enroll)
	ipc.Handle(mux, s.verify)
	ipc.Handle(mux, s.sid)
	ipc.Handle(mux, s.enrolledSID)
	ipc.Handle(mux, s.clearSID)
	return env.Bus.Serve(calls.Port(calls.Gatekeeperd), mux)
}

func check(user wire.UID, needed ...[]byte) error {
	if user < 0 || user >= uids {
		return calls.Invalid("a uid is 0 to %d, not %d", uids-1, user)
	}
	for _, value := range needed {
		if len(value) == 0 {
			return calls.Invalid("the password or the handle is empty")
		}
	}
	return nil
}

func fileName(user wire.UID) string { return fmt.Sprint(int32(user)) }

func (s *server) enroll(ctx context.Context, r calls.Enroll) (calls.Enrollment, error) {
	defer clear(r.Current)
	defer clear(r.Password)
	if err := check(r.User, r.Password); err != nil {
		return calls.Enrollment{}, err
	}
	done, err := s.turns.Take(ctx, r.User)
	if err != nil {
		return calls.Enrollment{}, err
	}
	defer done()
	var enrolled hal.Enrollment
	if len(r.Handle) == 0 {
		enrolled, err = s.gatekeeper.Enroll(ctx, r.User, r.Password)
	} else if enrolled, err = s.gatekeeper.Reenroll(ctx, r.User, r.Handle, r.Current, r.Password); err != nil {
		err = s.explain(ctx, r.User, err)
	}
	if err != nil {
		return calls.Enrollment{}, err
	}
	s.saveSID(r.User, enrolled.SID)
	if !r.NoToken {
		// The caller needs the handle even if keystore gets no token.
		_, _ = s.mint(ctx, calls.Verify{User: r.User, Handle: enrolled.Handle, Password: r.Password})
	}
	return calls.Enrollment(enrolled), nil
}

// saveSID cannot fail an enrollment, which has happened by now. Without the file,
// Gatekeeper is asked.
func (s *server) saveSID(user wire.UID, sid authtoken.SID) {
	if err := s.files.Save(fileName(user), sidVersion, sid); err != nil {
		s.log.Warn("only Gatekeeper keeps this user's SID", "user", user, "error", errors.Join(err, s.files.Delete(fileName(user))))
	}
}

func (s *server) verify(ctx context.Context, r calls.Verify) (authtoken.Token, error) {
	defer clear(r.Password)
	if err := check(r.User, r.Handle, r.Password); err != nil {
		return authtoken.Token{}, err
	}
	done, err := s.turns.Take(ctx, r.User)
	if err != nil {
		return authtoken.Token{}, err
	}
	defer done()
	return s.mint(ctx, r)
}

func (s *server) mint(ctx context.Context, r calls.Verify) (authtoken.Token, error) {
	token, err := s.gatekeeper.Verify(ctx, r.User, r.Challenge, r.Handle, r.Password)
	if err != nil {
		return token, s.explain(ctx, r.User, err)
	}
	var saved authtoken.SID
	if found, _ := s.files.Load(fileName(r.User), sidVersion, &saved); found && saved != token.SID { // an old copy
		s.saveSID(r.User, token.SID)
	}
	if err := calls.Tell(ctx, s.keystore, calls.AddToken{Token: token}); err != nil {
		return token, fmt.Errorf("the password is right, but keystore did not take the token: %w", err)
	}
	return token, nil
}

func (s *server) explain(ctx context.Context, user wire.UID, refusal error) error {
	refusal = s.gatekeeper.Explain(ctx, user, refusal)
	state, _ := s.gatekeeper.Throttle(ctx, user) // the refusal matters more than a missing count
	return calls.Verdict(refusal, state.Failures)
}

func (s *server) sid(ctx context.Context, r calls.GetSID) (sid authtoken.SID, _ error) {
	if err := check(r.User); err != nil {
		return 0, err
	}
	switch found, err := s.files.Load(fileName(r.User), sidVersion, &sid); {
	case errors.Is(err, disk.ErrDamaged):
		return 0, ipc.WithHint(err, "put the file back, or remove it: Gatekeeper keeps the SID too")
	case found, err != nil:
		return sid, err
	}
	return s.enrolledSID(ctx, calls.GetEnrolledSID(r))
}

func (s *server) enrolledSID(ctx context.Context, r calls.GetEnrolledSID) (authtoken.SID, error) {
	if err := check(r.User); err != nil {
		return 0, err
	}
	return ipc.Call(ctx, s.beyondHAL, lockwire.SIDRequest{UID: r.User})
}

func (s *server) clearSID(ctx context.Context, r calls.ClearSID) (calls.Done, error) {
	if err := check(r.User); err != nil {
		return calls.Done{}, err
	}
	done, err := s.turns.Take(ctx, r.User)
	if err != nil {
		return calls.Done{}, err
	}
	defer done()
	sid, err := s.enrolledSID(ctx, calls.GetEnrolledSID(r))
	if err == nil && sid != 0 {
		err = s.gatekeeper.DeleteUser(ctx, r.User)
	}
	if err != nil {
		return calls.Done{}, err
	}
	return calls.Done{}, s.files.Delete(fileName(r.User))
}

// Package gatekeepersvc is gatekeeperd. Its client is host/gatekeeperd.
package gatekeepersvc

import (
	"context"
	"errors"
	"fmt"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

const (
	uids       = 1_000_000 // Android keeps those above for a GSI
	sidVersion = 1
)

type server struct {
	files    service.Folder
	keystore *ipc.Client

	// turns keep a guess and its explanation together.
	turns      service.Turns
	gatekeeper *hal.Gatekeeper
}

// Start opens the service's port.
func Start(env service.Env) error {
	s := &server{
		files: env.Files, keystore: calls.Connect(env.Bus, calls.Keystore),
		gatekeeper: hal.NewGatekeeper(calls.App(env.Bus, wire.Port, "Gatekeeper")),
	}
	mux := &ipc.Mux{Dialect: calls.Dialect()}
	ipc.Handle(mux, s.enroll)
	ipc.Handle(mux, s.verify)
	ipc.Handle(mux, s.sid)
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
	if err := s.files.Save(fileName(r.User), sidVersion, enrolled.SID); err != nil {
		outcome := "the new enrollment is lost, and has ended any earlier one"
		if len(r.Handle) > 0 {
			outcome = "the earlier handle and password are still in force"
		}
		return calls.Enrollment{}, ipc.WithHint(fmt.Errorf("the SID could not be saved, so %s: %s", outcome, err.Error()), "make room on the disk, and enroll again")
	}
	if !r.NoToken {
		// The caller needs the handle even if keystore gets no token.
		_, _ = s.mint(ctx, calls.Verify{User: r.User, Handle: enrolled.Handle, Password: r.Password})
	}
	return calls.Enrollment(enrolled), nil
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

func (s *server) sid(_ context.Context, r calls.GetSID) (sid authtoken.SID, err error) {
	if err := check(r.User); err != nil {
		return 0, err
	}
	_, err = s.files.Load(fileName(r.User), sidVersion, &sid)
	if errors.Is(err, disk.ErrDamaged) {
		return 0, ipc.WithHint(err, fmt.Sprintf(
			"put the file back; failing that, `swtee lock set --reset --user %d` gives up that user's storage key and bound keys, and nothing else", r.User))
	}
	return sid, err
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
	// Gatekeeper's wire has one code for a user that it lacks and for a fault.
	// An enrollment that is still there tells them apart.
	if err := s.gatekeeper.DeleteUser(ctx, r.User); err != nil {
		if _, absent := s.gatekeeper.Throttle(ctx, r.User); !errors.Is(err, wire.ErrGeneral) || absent == nil {
			return calls.Done{}, err
		}
	}
	return calls.Done{}, s.files.Delete(fileName(r.User))
}

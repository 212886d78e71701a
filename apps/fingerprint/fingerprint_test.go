package fingerprint

import (
	"context"
	"crypto/rand"
	"errors"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/fingerprint/wire"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/internal/testenv/fakestorage"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// trusting takes every token for genuine.
type trusting struct{}

func (trusting) TokenKey(context.Context) (authtoken.Key, error) { return authtoken.Key{1}, nil }

func (trusting) CheckToken(context.Context, authtoken.Token, time.Duration) error { return nil }

type rig struct {
	*matcher
	t     *testing.T
	files *fakestorage.Files
	mux   *ipc.Mux
}

func withThumb(t *testing.T) rig {
	f := new(fakestorage.Files)
	m := &matcher{policy: throttle.Android16(), clock: new(testenv.Clock), random: rand.Reader, tokens: trusting{}, files: f}
	r := rig{m, t, f, m.mux()}
	r.add("thumb", 7)
	return r
}

func (r rig) add(finger string, sid authtoken.SID) {
	challenge, _ := r.challenge(r.t.Context(), wire.ChallengeRequest{})
	token := authtoken.Token{Challenge: challenge, SID: sid, Type: authtoken.Password}
	if _, err := r.enroll(r.t.Context(), wire.EnrollRequest{Finger: finger, Token: token}); err != nil {
		r.t.Fatal(err)
	}
}

func TestNoTokenLeavesIfEitherWriteFails(t *testing.T) {
	for nth := 1; nth <= 2; nth++ {
		r := withThumb(t)
		r.files.FailWrite = r.files.Writes + nth
		if reply, err := r.touch(t.Context(), wire.TouchRequest{Finger: "thumb"}); !errors.Is(err, testenv.ErrInjected) || reply.Token != nil {
			t.Errorf("write %d failed, and touch gave %+v, %v", nth, reply, err)
		}
	}
}

func TestAFingerSpeaksOnlyForTheSIDThatEnrolledIt(t *testing.T) {
	r := withThumb(t)
	r.add("other", 8)
	other, _ := r.touch(t.Context(), wire.TouchRequest{Finger: "other"})
	thumb, _ := r.touch(t.Context(), wire.TouchRequest{Finger: "thumb"})
	if other.Token == nil || other.Token.SID != 8 || thumb.Token != nil {
		t.Errorf("got %+v and %+v", other.Token, thumb.Token)
	}
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte("\x82\x03\x83\x00\x65index\x00"))
	f.Add([]byte("\x82\x05\x82\x00\x80"))
	f.Fuzz(func(t *testing.T, request []byte) {
		r := withThumb(t)
		reply := r.mux.Reply(t.Context(), request)
		if fingers, err := r.list(t.Context(), wire.ListRequest{}); len(reply) < 3 || err != nil || len(fingers.Names) > 1 {
			t.Errorf("%x got %x, and left %+v, %v", request, reply, fingers, err)
		}
	})
}

func TestOnlyAFreshTokenOfTheEnrollingPasswordEndsALockout(t *testing.T) {
	r := withThumb(t)
	reset := func(token authtoken.Token) error {
		_, _ = r.touch(t.Context(), wire.TouchRequest{Finger: "stranger"})
		_, err := r.resetLockout(t.Context(), wire.ResetLockoutRequest{Token: token})
		if fingers, _ := r.list(t.Context(), wire.ListRequest{}); (fingers.Failures == 0) != (err == nil) {
			t.Errorf("%d failures are left after %v", fingers.Failures, err)
		}
		return err
	}
	challenge, _ := r.resetChallenge(t.Context(), wire.ResetChallengeRequest{})
	good := authtoken.Token{Challenge: challenge, SID: 7, Type: authtoken.Password}
	if err := reset(good); !errors.Is(err, ipc.ErrDenied) {
		t.Errorf("without the setting: %v", err)
	}
	r.resettable = true
	enrollment, _ := r.challenge(t.Context(), wire.ChallengeRequest{})
	for _, step := range []struct {
		token authtoken.Token
		want  error
	}{
		{authtoken.Token{Challenge: challenge, SID: 8, Type: authtoken.Password}, authtoken.ErrRefused},
		{authtoken.Token{Challenge: challenge, SID: 7, Type: authtoken.Fingerprint}, authtoken.ErrRefused},
		{authtoken.Token{Challenge: enrollment, SID: 7, Type: authtoken.Password}, authtoken.ErrRefused},
		{good, nil},
		{good, authtoken.ErrRefused},
	} {
		if err := reset(step.token); !errors.Is(err, step.want) {
			t.Errorf("%+v: got %v, want %v", step.token, err, step.want)
		}
	}
}

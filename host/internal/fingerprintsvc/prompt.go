package fingerprintsvc

import (
	"context"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/fingerprintd"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/tee/authtoken"
)

// A prompt is an app that waits for a user's finger.
type prompt struct {
	user      wire.UID
	challenge uint64

	ended chan struct{}
	token authtoken.Token
	err   error
}

func (s *server) authenticate(channel context.Context, c calls.Authenticate) (uint64, error) {
	if err := calls.CheckUser(c.User); err != nil {
		return 0, err
	}
	s.sensor.Lock()
	defer s.sensor.Unlock()
	if err := s.accounts.Admit(c.User, s.ready(channel, c.User)); err != nil {
		return 0, err
	}
	s.end(s.listening[c.User], authtoken.Token{}, fingerprintd.ErrCancelled)
	s.lastPrompt++
	id, p := s.lastPrompt, &prompt{user: c.User, challenge: c.Challenge, ended: make(chan struct{})}
	s.prompts[id], s.listening[c.User] = p, p
	context.AfterFunc(channel, func() { _, _ = s.cancel(channel, calls.CancelPrompt{Prompt: id}) }) // never fails
	return id, nil
}

// end gives a prompt its outcome, unless it has one. The caller holds the sensor.
func (s *server) end(p *prompt, token authtoken.Token, err error) {
	if p != nil && s.listening[p.user] == p {
		delete(s.listening, p.user)
		p.token, p.err = token, err
		close(p.ended)
	}
}

func (s *server) cancel(_ context.Context, c calls.CancelPrompt) (calls.Done, error) {
	s.sensor.Lock()
	defer s.sensor.Unlock()
	s.end(s.prompts[c.Prompt], authtoken.Token{}, fingerprintd.ErrCancelled)
	delete(s.prompts, c.Prompt)
	return calls.Done{}, nil
}

func (s *server) await(ctx context.Context, c calls.AwaitPrompt) (authtoken.Token, error) {
	s.sensor.Lock()
	p := s.prompts[c.Prompt]
	s.sensor.Unlock()
	if p != nil {
		select {
		case <-p.ended:
			return p.token, p.err
		case <-ctx.Done():
		}
	}
	return authtoken.Token{}, fingerprintd.ErrCancelled
}

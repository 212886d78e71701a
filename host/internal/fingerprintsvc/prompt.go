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
	done, err := s.turns.Take(channel, c.User)
	if err != nil {
		return 0, err
	}
	defer done()
	if err := s.ready(channel, c.User); err != nil {
		return 0, err
	}
	s.end(s.promptOf(c.User), authtoken.Token{}, fingerprintd.ErrCancelled)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastPrompt++
	id, p := s.lastPrompt, &prompt{user: c.User, challenge: c.Challenge, ended: make(chan struct{})}
	s.prompts[id], s.listening[c.User] = p, p
	context.AfterFunc(channel, func() { _, _ = s.cancel(channel, calls.CancelPrompt{Prompt: id}) }) // never fails
	return id, nil
}

// promptOf returns the prompt that is waiting for a user's finger, or nil.
func (s *server) promptOf(user wire.UID) *prompt {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.listening[user]
}

// end gives a prompt its outcome, unless it has one.
func (s *server) end(p *prompt, token authtoken.Token, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p != nil && s.listening[p.user] == p {
		delete(s.listening, p.user)
		p.token, p.err = token, err
		close(p.ended)
	}
}

func (s *server) cancel(_ context.Context, c calls.CancelPrompt) (calls.Done, error) {
	s.mu.Lock()
	p := s.prompts[c.Prompt]
	delete(s.prompts, c.Prompt)
	s.mu.Unlock()
	s.end(p, authtoken.Token{}, fingerprintd.ErrCancelled)
	return calls.Done{}, nil
}

func (s *server) await(ctx context.Context, c calls.AwaitPrompt) (authtoken.Token, error) {
	s.mu.Lock()
	p := s.prompts[c.Prompt]
	s.mu.Unlock()
	if p != nil {
		select {
		case <-p.ended:
			return p.token, p.err
		case <-ctx.Done():
		}
	}
	return authtoken.Token{}, fingerprintd.ErrCancelled
}

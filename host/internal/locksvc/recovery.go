package locksvc

import (
	"bytes"
	"context"
	"encoding/base32"
	"errors"
	"slices"
	"unicode"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/tee/throttle"
)

// A recovery token is 160 random bits, as 32 characters of base32.
const (
	tokenSize  = 20
	tokenGroup = 4
)

func formatToken(token []byte) string {
	text := base32.StdEncoding.AppendEncode(nil, token)
	return string(bytes.Join(slices.Collect(slices.Chunk(text, tokenGroup)), []byte("-")))
}

// parseToken ignores case, dashes and spaces.
func parseToken(text []byte) ([]byte, error) {
	text = bytes.Join(bytes.FieldsFunc(text, func(r rune) bool { return r == '-' || unicode.IsSpace(r) }), nil)
	token, err := base32.StdEncoding.AppendDecode(nil, bytes.ToUpper(text))
	if err != nil || len(token) != tokenSize {
		return nil, calls.Invalid("a recovery token is 8 groups of 4 characters, from A to Z and 2 to 7")
	}
	return token, nil
}

func (s *server) replaceToken(ctx context.Context, c calls.ReplaceRecoveryToken) (text string, _ error) {
	defer clear(c.Current.Secret)
	r, sp, err := s.vouch(ctx, c.User, c.Current)
	if err != nil {
		return "", err
	}
	defer clear(sp)
	var p *protector
	if !c.Revoke {
		token := random(tokenSize)
		defer clear(token)
		if p, err = s.protectByKey(ctx, r, sp, synthetic.ByToken, token); err != nil {
			return "", fault(err, "no token is made, and any earlier one is still in force")
		}
		text = formatToken(token)
	}
	r.discard(r.Recovery)
	r.Recovery = p
	if err := s.save(r); err != nil {
		return "", err
	}
	if err := s.settle(ctx, r); err != nil { // the caller must get the token that is now in force
		s.Log.Warn("the old recovery token's key is not yet destroyed", "user", r.User, "error", err)
	}
	return text, nil
}

func (s *server) recover(ctx context.Context, c calls.Recover) (done calls.Done, _ error) {
	defer clear(c.Token)
	defer clear(c.New.Secret)
	if err := checkNew(c.New); err != nil {
		return done, err
	}
	r, err := s.loadSecured(ctx, c.User)
	if err != nil {
		return done, err
	}
	if r.Recovery == nil {
		return done, locksettings.ErrNoRecoveryToken.With("user %d", c.User)
	}
	token, err := parseToken(c.Token)
	if err != nil {
		return done, err
	}
	defer clear(token)
	sp, err := s.redeem(ctx, r, token)
	if err != nil {
		return done, err
	}
	defer clear(sp)
	return done, s.replace(ctx, r, sp, c.New)
}

// redeem spends a guess on a recovery token. Its length is what protects it, so
// its count is kept in memory only, like that of Android's special credentials.
func (s *server) redeem(ctx context.Context, r *record, token synthetic.Stretched) (sp synthetic.Password, _ error) {
	l, guess := s.limiter(r.Recovery, 0), calls.Credential{Secret: token}
	unsaved := func(uint32) error { return nil }
	err := s.accounts.Guess(ctx, r.User, l.Admit(guess), func() (err error) {
		if err := l.Count(guess, unsaved); err != nil {
			return err
		}
		sp, err = s.open(ctx, r, r.Recovery, token.WithSecdiscardable(r.Recovery.Secdiscardable))
		switch {
		case errors.Is(err, synthetic.ErrWrongSecret):
			return l.Failed(guess, &throttle.WrongError{}, false)
		case err != nil:
			return fault(err, "the recovery token cannot be checked")
		}
		return l.Succeeded(unsaved)
	})
	return sp, err
}

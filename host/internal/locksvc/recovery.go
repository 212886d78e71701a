package locksvc

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base32"
	"errors"
	"fmt"
	"slices"
	"unicode"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/limiter"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/hint"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// A recovery token is 160 random bits, as 32 characters of base32.
const (
	tokenSize  = 20
	tokenGroup = 4
)

// maxOffered bounds the tokens whose clients died between the offer and the decision.
const maxOffered = 8

func formatToken(token []byte) string {
	text := base32.StdEncoding.AppendEncode(nil, token)
	return string(bytes.Join(slices.Collect(slices.Chunk(text, tokenGroup)), []byte("-")))
}

// parseToken ignores case, dashes and spaces, and takes the digits that base32 lacks for
// the letters that they look like.
func parseToken(text []byte) ([]byte, error) {
	text = bytes.Join(bytes.FieldsFunc(text, func(r rune) bool { return unicode.In(r, unicode.Dash, unicode.Quotation_Mark, unicode.White_Space) }), nil)
	lookAlikes := map[rune]rune{'0': 'O', '1': 'I', '8': 'B'}
	text = bytes.Map(func(r rune) rune { return cmp.Or(lookAlikes[r], unicode.ToUpper(r)) }, text)
	token, err := base32.StdEncoding.AppendDecode(nil, text)
	if err != nil || len(token) != tokenSize {
		return nil, calls.Invalid("a recovery token is 8 groups of 4 characters, from A to Z and 2 to 7")
	}
	return token, nil
}

// newToken makes a recovery token and its protector, which no file names yet.
func (s *server) newToken(ctx context.Context, r *record, sp synthetic.Password) (*protector, string, error) {
	const notMade = "no token is made, and any earlier one is still in force"
	if err := s.CheckRoom(ctx); err != nil {
		return nil, "", fault(err, notMade)
	}
	token := random(tokenSize)
	defer clear(token)
	p, err := s.protectByKey(ctx, r, sp, synthetic.ByToken, token)
	if err != nil {
		return nil, "", fault(err, notMade)
	}
	return p, formatToken(token), nil
}

// saveTokens commits a change to a user's tokens, and destroys those that it ended.
func (s *server) saveTokens(ctx context.Context, r *record) error {
	if err := s.save(r); err != nil {
		return err
	}
	if err := s.finish(ctx, r); err != nil { // the caller must learn what is now in force
		s.Log.Warn("an old recovery token's key is not yet destroyed", "user", r.User, "error", err)
	}
	return nil
}

func (s *server) replaceToken(ctx context.Context, c calls.ReplaceRecoveryToken) (string, error) {
	defer clear(c.Current.Secret)
	r, sp, err := s.loadAndVerify(ctx, c.User, c.Current)
	if err != nil {
		return "", err
	}
	defer clear(sp)
	if c.Revoke {
		return "", s.revokeTokens(ctx, r)
	}
	p, text, err := s.newToken(ctx, r, sp)
	if err != nil {
		return "", err
	}
	r.discardTokens()
	r.Recovery = p
	return text, s.saveTokens(ctx, r)
}

// revokeTokens works even with no room to save the record: a token ends with its key.
func (s *server) revokeTokens(ctx context.Context, r *record) error {
	defer s.lendSpare()()
	r.discardTokens()
	if err := s.save(r); err != nil && !disk.IsFull(err) {
		return err
	}
	const unfinished = "the token is not revoked for good until this has been run again"
	if err := s.cleanUp(ctx, r); err != nil {
		return fault(err, unfinished)
	}
	if err := s.deleteStrayKeys(ctx, r); err != nil {
		return fault(err, unfinished)
	}
	if err := s.save(r); err != nil {
		s.Log.Warn("a user's file still lists a token that is revoked", "user", r.User, "error", err)
	}
	return nil
}

// hasToken leaves out a token that was revoked with no room to say so in the record.
func (s *server) hasToken(ctx context.Context, r *record) bool {
	return slices.ContainsFunc(r.tokens(), func(p *protector) bool {
		unnamed, _, _ := s.unnamed(ctx, r) // if in doubt, the record is believed
		return !slices.Contains(unnamed, p) ||
			!errors.Is(calls.Tell(ctx, s.keystore, calls.CheckKey{ID: p.Holdings.key(r.User)}), keystore.ErrNotFound)
	})
}

func (s *server) offerToken(ctx context.Context, c calls.OfferRecoveryToken) (calls.Offer, error) {
	defer clear(c.Current.Secret)
	r, sp, err := s.loadAndVerify(ctx, c.User, c.Current)
	if err != nil {
		return calls.Offer{}, err
	}
	defer clear(sp)
	// Any of them may be the only one that the user has, so none is dropped for room.
	if len(r.Offered) >= maxOffered {
		return calls.Offer{}, ipc.WithHint(fmt.Errorf("%d tokens are in force whose delivery was cut short, which is the limit", maxOffered),
			"end them all with "+hint.Command(c.User, "lock token --revoke")+", and make another")
	}
	p, text, err := s.newToken(ctx, r, sp)
	if err != nil {
		return calls.Offer{}, err
	}
	r.Offered = append(r.Offered, *p)
	return calls.Offer{ID: uint64(p.Holdings.ID), Token: text}, s.saveTokens(ctx, r)
}

// offerTokenOver tries the earlier token only once the credential is known to be right.
func (s *server) offerTokenOver(ctx context.Context, c calls.OfferRecoveryTokenOver) (reply calls.OfferOver, err error) {
	defer clear(c.Earlier)
	if reply.Offer, err = s.offerToken(ctx, calls.OfferRecoveryToken{User: c.User, Current: c.Current}); err != nil {
		return reply, err
	}
	reply.EndsEarlier = s.isToken(ctx, c.User, c.Earlier)
	return reply, nil
}

// isToken is false if in doubt.
func (s *server) isToken(ctx context.Context, user wire.UID, text []byte) bool {
	token, err := parseToken(text)
	if err != nil {
		return false
	}
	defer clear(token)
	r, err := s.loadSecured(ctx, user)
	if err != nil {
		return false
	}
	sp, err := s.openByToken(ctx, r, token)
	clear(sp)
	return err == nil
}

// decideToken needs no credential, since only the caller of the offer has its ID.
func (s *server) decideToken(ctx context.Context, c calls.DecideRecoveryToken) (calls.Done, error) {
	r, err := s.loadSecured(ctx, c.User)
	if err != nil {
		return calls.Done{}, err
	}
	i := slices.IndexFunc(r.Offered, func(p protector) bool { return p.Holdings.ID == protectorID(c.Offer) })
	if i < 0 {
		return calls.Done{}, locksettings.ErrNoRecoveryToken.With("another call has ended the one that was offered")
	}
	defer s.lendSpare()()
	offered := r.Offered[i]
	r.Offered = slices.Delete(r.Offered, i, i+1)
	if c.Delivered {
		r.discardTokens()
		r.Recovery = &offered
	} else {
		r.discard(&offered)
	}
	return calls.Done{}, s.saveTokens(ctx, r)
}

func (s *server) recover(ctx context.Context, c calls.Recover) (done calls.Done, _ error) {
	defer clear(c.Token)
	defer clear(c.New.Secret)
	if err := c.New.Check(); err != nil {
		return done, err
	}
	r, err := s.loadSecured(ctx, c.User)
	if err != nil {
		return done, err
	}
	if len(r.tokens()) == 0 {
		return done, s.noToken(ctx, r)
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
	if err := s.replace(ctx, r, sp, c.New); err != nil {
		return done, err
	}
	return done, s.rekeyAll(ctx, r)
}

// noToken tells a user who has none from one whose file is older than the token.
func (s *server) noToken(ctx context.Context, r *record) error {
	survey, err := ipc.Call(ctx, s.keystore, calls.SurveyKeys{User: r.User, Known: r.aliases()})
	if err == nil && survey.Stray {
		return s.astray(r)
	}
	return locksettings.ErrNoRecoveryToken.With("user %d", r.User)
}

// redeem spends a guess on a recovery token. Its length is what protects it, so
// its count is kept in memory only, like that of Android's special credentials.
func (s *server) redeem(ctx context.Context, r *record, token synthetic.Stretched) (sp synthetic.Password, _ error) {
	oldest := r.tokens()[0]
	if err := s.checkProtector(ctx, r, oldest); err != nil {
		return nil, err
	}
	software, guess := s.limiter(count{Protector: oldest.Holdings.ID}), calls.Credential{Secret: token}
	if err := s.admit(r.User, software, guess); err != nil {
		return nil, err
	}
	err := s.guess(ctx, r.User, software, limiter.Attempt{
		Guess: guess,
		Save:  func(uint32) error { return nil },
		Compare: func() (err error) {
			sp, err = s.openByToken(ctx, r, token)
			return err
		},
	})
	return sp, err
}

// openByToken tries each of a user's recovery tokens' protectors.
func (s *server) openByToken(ctx context.Context, r *record, token synthetic.Stretched) (synthetic.Password, error) {
	for _, p := range r.tokens() {
		sp, err := s.open(ctx, r, p, token.WithSecdiscardable(p.Secdiscardable))
		if err == nil {
			return sp, nil
		}
		if !errors.Is(err, synthetic.ErrWrongSecret) {
			return nil, fault(err, "the recovery token cannot be checked")
		}
	}
	return nil, &throttle.WrongError{}
}

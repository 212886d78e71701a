package locksvc

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"slices"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

const (
	saltSize = 16
	// keyTimeout is the seconds for which Gatekeeper's token releases a protector's key.
	keyTimeout = 15
)

func random(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.Read(b) // never fails
	return b
}

func newNonce() [synthetic.NonceSize]byte {
	return [synthetic.NonceSize]byte(random(synthetic.NonceSize))
}

// reserve lists a new protector's holdings as garbage before any of them exists,
// so that a power cut leaks none. Once the protector is whole, its record no
// longer has them there; nothing but the commit may save that record.
func (s *server) reserve(ctx context.Context, r *record, forCredential bool) (*protector, error) {
	if err := s.settle(ctx, r); err != nil {
		return nil, err
	}
	p := &protector{Holdings: holdings{ID: protectorID(binary.BigEndian.Uint64(random(8)))}}
	if forCredential && !s.config.GatekeeperPrimary {
		s.choosingSlot.Lock()
		defer s.choosingSlot.Unlock()
		var err error
		if p.Holdings.Slot, err = s.chooseSlot(ctx, r.User); err != nil {
			return nil, err
		}
	}
	if forCredential && p.Holdings.Slot == nil {
		p.Holdings.UID = new(r.freeUID())
	}
	intent := *r
	intent.discard(p)
	return p, s.save(&intent)
}

// freeUID alternates between two, so that the old enrollment outlives the commit.
func (r *record) freeUID() wire.UID {
	uid := calls.Users + r.User
	if r.Current != nil && r.Current.Holdings.UID != nil && *r.Current.Holdings.UID == uid {
		uid += calls.Users
	}
	return uid
}

// protectByCredential makes a protector that the primary limiter guards.
func (s *server) protectByCredential(ctx context.Context, r *record, sp synthetic.Password, credential calls.Credential) (*protector, error) {
	p, err := s.reserve(ctx, r, true)
	if err != nil {
		return nil, err
	}
	p.Password = new(synthetic.NewPasswordData(int32(credential.Type), random(saltSize)))
	stretched, err := p.Password.Stretch(credential.Secret)
	if err != nil {
		return nil, err
	}
	defer clear(stretched)
	if slot := p.Holdings.Slot; slot != nil {
		config, err := s.weaver.Config(ctx)
		if err != nil {
			return nil, err
		}
		value := random(int(config.ValueSize))
		if err := s.weaver.Write(ctx, *slot, stretched.WeaverKey(int(config.KeySize)), value); err != nil {
			return nil, err
		}
		r.Wiped = slices.DeleteFunc(r.Wiped, func(wiped weaver.Slot) bool { return wiped == *slot })
		return p, s.seal(ctx, r, p, sp, synthetic.ByCredential, stretched.WithWeaver(value), 0)
	}
	enrolled, err := s.gatekeeper.Enroll(ctx, *p.Holdings.UID, stretched.GatekeeperPassword())
	if err != nil {
		return nil, err
	}
	p.Password.Handle, p.Secdiscardable = enrolled.Handle, random(synthetic.SecdiscardableSize)
	return p, s.seal(ctx, r, p, sp, synthetic.ByCredential, stretched.WithSecdiscardable(p.Secdiscardable), enrolled.SID)
}

// protectByKey makes a protector whose secret needs no limiter: it is either
// too long to guess, or public.
func (s *server) protectByKey(ctx context.Context, r *record, sp synthetic.Password, kind synthetic.Kind, key synthetic.Stretched) (*protector, error) {
	p, err := s.reserve(ctx, r, false)
	if err != nil {
		return nil, err
	}
	p.Secdiscardable = random(synthetic.SecdiscardableSize)
	return p, s.seal(ctx, r, p, sp, kind, key.WithSecdiscardable(p.Secdiscardable), 0)
}

func (h holdings) key(user wire.UID) calls.KeyID {
	return calls.KeyID{User: user, Alias: h.ID.alias(), Protector: true}
}

func gcmParams() keymint.Params {
	return keymint.Params{keymint.TagBlockMode.Of(keymint.BlockModeGCM), keymint.TagPadding.Of(keymint.PaddingNone)}
}

// seal fills in a protector's blob, and gives keystore the key to its outer
// layer, bound to sid unless that is zero.
func (s *server) seal(ctx context.Context, r *record, p *protector, sp synthetic.Password, kind synthetic.Kind, secret synthetic.Secret, sid authtoken.SID) error {
	defer clear(secret)
	key := random(synthetic.KeySize)
	defer clear(key)
	p.Blob = synthetic.Seal(sp, kind, secret, [synthetic.KeySize]byte(key), newNonce(), newNonce())
	return s.importKey(ctx, r, p, key, sid)
}

// importKey fails rather than go without rollback resistance, since then an old copy of
// the files would bring a revoked protector back.
func (s *server) importKey(ctx context.Context, r *record, p *protector, key []byte, sid authtoken.SID) error {
	params := append(gcmParams(), keymint.TagRollbackResistance.Set(), keymint.TagAlgorithm.Of(keymint.AlgorithmAES), keymint.TagKeySize.Of(8*synthetic.KeySize),
		keymint.TagPurpose.Of(keymint.PurposeDecrypt), keymint.TagMinMACLength.Of(128))
	if sid == 0 {
		params = append(params, keymint.TagNoAuthRequired.Set())
	} else {
		params = append(params, keymint.TagUserSecureID.Of(sid), keymint.TagUserAuthType.Of(authtoken.Password), keymint.TagAuthTimeout.Of(keyTimeout))
	}
	material := &calls.Material{Format: keymint.FormatRaw, Data: key}
	if _, err := ipc.Call(ctx, s.keystore, calls.CreateKey{ID: p.Holdings.key(r.User), Params: params, Material: material}); err != nil {
		return err
	}
	s.markNamed(p)
	return nil
}

// decrypter has keystore remove a protector's outer layer.
func (s *server) decrypter(ctx context.Context, key calls.KeyID) func(nonce, sealed []byte) ([]byte, error) {
	return func(nonce, sealed []byte) ([]byte, error) {
		params := append(gcmParams(), keymint.TagNonce.Of(nonce), keymint.TagMACLength.Of(128))
		begun, err := ipc.Call(ctx, s.keystore, calls.Begin{ID: key, Purpose: keymint.PurposeDecrypt, Params: params})
		if err != nil {
			return nil, err
		}
		return ipc.Call(ctx, s.keystore, calls.Finish{Operation: begun.Operation, Input: sealed})
	}
}

// open returns the synthetic password. Only then is the secret known to be right,
// so only then does the protector's key follow an update of the system.
func (s *server) open(ctx context.Context, r *record, p *protector, secret synthetic.Secret) (synthetic.Password, error) {
	defer clear(secret)
	key := p.Holdings.key(r.User)
	sp, err := synthetic.Open(p.Blob, secret, s.decrypter(ctx, key))
	if err != nil {
		return nil, err
	}
	if err := calls.Tell(ctx, s.keystore, calls.UpgradeKey{ID: key}); err != nil {
		s.Log.Warn("a protector's key is not yet upgraded", "user", r.User, "error", err)
	}
	return sp, nil
}

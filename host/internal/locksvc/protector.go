package locksvc

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/synthetic"
	"github.com/swtee/swtee/host/keystore"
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
	enrolled, err := ipc.Call(ctx, s.gatekeeperd, calls.Enroll{User: *p.Holdings.UID, Password: stretched.GatekeeperPassword(), NoToken: true})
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
	type nonce = [synthetic.NonceSize]byte
	p.Blob = synthetic.Seal(sp, kind, secret, [synthetic.KeySize]byte(key), nonce(random(synthetic.NonceSize)), nonce(random(synthetic.NonceSize)))

	params := append(gcmParams(), keymint.TagAlgorithm.Of(keymint.AlgorithmAES), keymint.TagKeySize.Of(8*synthetic.KeySize),
		keymint.TagPurpose.Of(keymint.PurposeDecrypt), keymint.TagMinMACLength.Of(128))
	if sid == 0 {
		params = append(params, keymint.TagNoAuthRequired.Set())
	} else {
		params = append(params, keymint.TagUserSecureID.Of(sid), keymint.TagUserAuthType.Of(authtoken.Password), keymint.TagAuthTimeout.Of(keyTimeout))
	}
	call := calls.CreateKey{
		ID: p.Holdings.key(r.User), Params: append(params, keymint.TagRollbackResistance.Set()),
		Material: &calls.Material{Format: keymint.FormatRaw, Data: key},
	}
	_, err := ipc.Call(ctx, s.keystore, call)
	if errors.Is(err, keymint.ErrRollbackResistanceUnavailable) {
		call.Params = params
		_, err = ipc.Call(ctx, s.keystore, call)
	}
	return err
}

// open returns the synthetic password. Only then is the secret known to be right,
// so only then does the protector's key follow an update of the system.
func (s *server) open(ctx context.Context, r *record, p *protector, secret synthetic.Secret) (synthetic.Password, error) {
	defer clear(secret)
	key := p.Holdings.key(r.User)
	sp, err := synthetic.Open(p.Blob, secret, func(nonce, sealed []byte) ([]byte, error) {
		params := append(gcmParams(), keymint.TagNonce.Of(nonce), keymint.TagMACLength.Of(128))
		begun, err := ipc.Call(ctx, s.keystore, calls.Begin{ID: key, Purpose: keymint.PurposeDecrypt, Params: params})
		if err != nil {
			return nil, err
		}
		return ipc.Call(ctx, s.keystore, calls.Finish{Operation: begun.Operation, Input: sealed})
	})
	if err != nil {
		return nil, err
	}
	if err := calls.Tell(ctx, s.keystore, calls.UpgradeKey{ID: key}); err != nil {
		s.Log.Warn("a protector's key is not yet upgraded", "user", r.User, "error", err)
	}
	return sp, nil
}

// checkProtector comes before any guess is counted. It checks that KeyMint answers,
// and that the protector has a key on this device: an old or foreign file names a
// slot that holds something else, and would have the right credential judged wrong.
func (s *server) checkProtector(ctx context.Context, r *record, p *protector) error {
	err := calls.Tell(ctx, s.keystore, calls.CheckKey{ID: p.Holdings.key(r.User)})
	if err == nil {
		return nil
	}
	if !errors.Is(err, keystore.ErrNotFound) && !errors.Is(err, keymint.ErrInvalidKeyBlob) {
		return fault(err, "the protector's key cannot be reached, so no guess is checked or counted")
	}
	remedy := fmt.Sprintf("put back %s/%s and keystore's files as the device last wrote them, or the boot settings as they were",
		s.Files.Path, fileName(r.User))
	if told := ipc.AsError(err).Remedy; told != "" && errors.Is(err, keymint.ErrInvalidKeyBlob) {
		remedy = told
	}
	return ipc.WithHint(fmt.Errorf("user %d's protector has no usable key on this device, so no guess is checked: %s", r.User, err.Error()),
		remedy)
}

package ta

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"io"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/rkp"
	"github.com/swtee/swtee/ipc"
)

// The CBOR tags of a MacedRootOfTrust, which neither codec has types for.
const (
	coseMac0Tag    = "\xd1"         // 17
	rootOfTrustTag = "\xd9\x9c\x41" // 40001
)

// rootOfTrust returns what KeyMint tells others of the boot. Blobs are bound to
// the bootloader's own values, whatever this makes of them.
func (boot bootState) rootOfTrust() wire.RootOfTrust {
	root := wire.RootOfTrust{BootKey: boot.Info.BootKey, Locked: boot.Info.Locked, State: boot.Info.State, BootHash: boot.Info.BootHash}
	switch {
	case root.State == wire.BootUnverified: // no key verified this boot
		root.BootKey = make([]byte, sha256.Size)
	case len(root.BootKey) > sha256.Size: // the bootloader sent the key itself
		digest := sha256.Sum256(root.BootKey)
		root.BootKey = digest[:]
	}
	return root
}

// getRootOfTrust returns a COSE_Mac0, with the challenge as its external data.
func (t *TA) getRootOfTrust(_ context.Context, r wire.GetRootOfTrustRequest) (none wire.Reply[[]byte], _ error) {
	boot := t.bootState()
	key, err := t.agreedKey()
	if err := cmp.Or(boot.ready(), err); err != nil {
		return none, err
	}
	told := *boot.Info // its fields are those of the AIDL's RootOfTrust
	told.BootKey = boot.rootOfTrust().BootKey
	fields, err := ipc.Marshal(told)
	if err != nil {
		return none, err
	}
	message := rkp.MAC(key, append([]byte(rootOfTrustTag), fields...), r.Challenge[:])
	return reply(append([]byte(coseMac0Tag), rkp.Encode(message)...), nil)
}

func (t *TA) getRootOfTrustChallenge(context.Context, wire.GetRootOfTrustChallengeRequest) (none wire.Reply[[16]byte], _ error) {
	var challenge [16]byte
	if _, err := io.ReadFull(t.platform.Random, challenge[:]); err != nil {
		return none, err
	}
	t.rootChallenge.Store(&challenge)
	return reply(challenge, nil)
}

// sendRootOfTrust keeps the first root of trust of a boot. A challenge is good for
// one, so that an earlier boot's cannot be played back.
func (t *TA) sendRootOfTrust(_ context.Context, r wire.SendRootOfTrustRequest) (done struct{}, _ error) {
	key, err := t.agreedKey()
	if err != nil {
		return done, err
	}
	challenge := t.rootChallenge.Load()
	if challenge == nil {
		return done, wire.ErrVerificationFailed.With("no challenge is outstanding")
	}
	info, genuine := openRootOfTrust(r.RootOfTrust, key, challenge[:])
	if !genuine || !t.rootChallenge.CompareAndSwap(challenge, nil) {
		return done, wire.ErrVerificationFailed.With("it is not the TEE's answer to the latest challenge")
	}
	return done, t.changeBoot(func(boot *bootState) error {
		if boot.Info == nil {
			boot.Info = &info
		}
		return nil
	})
}

func openRootOfTrust(data, key, challenge []byte) (info wire.SetBootInfoRequest, genuine bool) {
	data, tagged := bytes.CutPrefix(data, []byte(coseMac0Tag))
	message, err := rkp.ParseMessage(data)
	if !tagged || err != nil || !message.HasMAC(key, challenge) {
		return info, false
	}
	fields, tagged := bytes.CutPrefix(message.Payload, []byte(rootOfTrustTag))
	err = ipc.Unmarshal(fields, &info)
	return info, tagged && err == nil
}

package ta_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/authtoken"
)

var (
	singleUse         = wire.TagUsageCountLimit.Of(1)
	rollbackResistant = wire.TagRollbackResistance.Set()
	ctrKey            = kind{
		with(gcmKey.key, wire.TagBlockMode.Of(wire.BlockModeCTR)), with(gcmKey.use, wire.TagBlockMode.Of(wire.BlockModeCTR)), wire.PurposeEncrypt,
	}
)

func (d *device) update() {
	newer := halInfo
	newer.OSPatchlevel++
	d.reboot()
	must(d, bootInfo)
	must(d, newer)
	d.agree()
}

func (d *device) upgrade(begin wire.BeginRequest) wire.BeginRequest {
	begin.Blob = must(d, wire.UpgradeKeyRequest{Blob: begin.Blob}).Value
	return begin
}

func TestSingleUseKeyServesOnlyTheFirstOperationWithOutput(t *testing.T) {
	d := booted(t)
	begin, input := d.generate(ctrKey, singleUse), []byte("text")
	first, second, third := must(d, begin).Value.Handle, must(d, begin).Value.Handle, must(d, begin).Value.Handle
	must(d, wire.UpdateRequest{Handle: second}) // shows nothing
	must(d, wire.UpdateRequest{Handle: first, Input: input})
	d.expect("another update", try(d, wire.UpdateRequest{Handle: second, Input: input}), wire.ErrInvalidKeyBlob)
	d.expect("another finish", try(d, wire.FinishRequest{Handle: third, Input: &input}), wire.ErrInvalidKeyBlob)
	must(d, wire.FinishRequest{Handle: first, Input: &input})
	d.restart()
	d.expect("afterwards", try(d, begin), wire.ErrInvalidKeyBlob)
}

func TestUpgradesShareTheirKeysUses(t *testing.T) {
	d := booted(t)
	once, perBoot := d.generate(hmacKey, singleUse), d.generate(hmacKey, wire.TagMaxUsesPerBoot.Of(1))
	d.update()
	for _, c := range []struct {
		old  wire.BeginRequest
		want wire.Error
	}{{once, wire.ErrInvalidKeyBlob}, {perBoot, wire.ErrKeyMaxOpsExceeded}} {
		first, second := d.upgrade(c.old), d.upgrade(c.old)
		must(d, wire.FinishRequest{Handle: must(d, first).Value.Handle})
		d.expect("the other upgrade", try(d, second), c.want)
	}
	d.expect("upgrading a spent key", try(d, wire.UpgradeKeyRequest{Blob: once.Blob}), wire.ErrInvalidKeyBlob)
}

func TestDeleteErasesOnlyTheBlobsOwnSlot(t *testing.T) {
	d := booted(t)
	old := d.generate(hmacKey, rollbackResistant)
	d.update()
	upgraded := d.upgrade(old)
	must(d, wire.DeleteKeyRequest{Blob: old.Blob})
	must(d, wire.DeleteKeyRequest{Blob: upgraded.Blob[:len(upgraded.Blob)-1]})
	must(d, upgraded)
	d.expect("the old blob", try(d, wire.UpgradeKeyRequest{Blob: old.Blob}), wire.ErrInvalidKeyBlob)
}

func TestAStorageFaultReleasesNothingAndIsReported(t *testing.T) {
	d := booted(t)
	begin := d.generate(hmacKey, singleUse)
	finish := wire.FinishRequest{Handle: must(d, begin).Value.Handle}
	d.writeErr = securestorage.ErrUnavailable
	for what, err := range map[string]error{
		"finish": try(d, finish), "deleteKey": try(d, wire.DeleteKeyRequest{Blob: begin.Blob}), "deleteAllKeys": try(d, wire.DeleteAllKeysRequest{}),
	} {
		d.expect(what, err, wire.ErrSecureHWCommunicationFailed)
	}
	d.writeErr = securestorage.ErrFull
	d.expect("no room", try(d, wire.GenerateKeyRequest{Params: with(hmacKey.key, singleUse)}), wire.ErrRollbackResistanceUnavailable)
	must(d, begin)
}

func TestSlotsRunOutAndComeBack(t *testing.T) {
	d := booted(t)
	var last wire.BeginRequest
	once := d.generate(hmacKey, singleUse)
	for range 1022 {
		last = d.generate(hmacKey, rollbackResistant)
	}
	another := wire.GenerateKeyRequest{Params: with(hmacKey.key, rollbackResistant)}
	oneFits := func(when string) {
		t.Helper()
		d.expect(when, try(d, another), nil)
		d.expect("one too many, "+when, try(d, another), wire.ErrRollbackResistanceUnavailable)
	}
	d.writeErr = securestorage.ErrUnavailable
	d.expect("a failed write", try(d, another), wire.ErrSecureHWCommunicationFailed)
	d.expect("a failed deletion", try(d, wire.DeleteKeyRequest{Blob: last.Blob}), wire.ErrSecureHWCommunicationFailed)
	d.writeErr = nil
	oneFits("after failures")
	must(d, wire.DeleteKeyRequest{Blob: last.Blob})
	must(d, wire.DeleteKeyRequest{Blob: last.Blob})
	oneFits("after deleting one key twice")
	must(d, wire.FinishRequest{Handle: must(d, once).Value.Handle})
	oneFits("after a last use")
	d.restart()
	d.expect("after a crash", try(d, another), wire.ErrRollbackResistanceUnavailable)
	must(d, wire.DeleteAllKeysRequest{})
	must(d, another)
}

func TestUsesPerBootOutliveACrashAndCountOnlyAuthenticatedBegins(t *testing.T) {
	d := booted(t)
	begin := d.generate(hmacKey, slices.Concat(boundForThreeSeconds, wire.Params{wire.TagMaxUsesPerBoot.Of(2)})...)
	for _, want := range []error{nil, nil, wire.ErrKeyMaxOpsExceeded} {
		begin.AuthToken = nil
		d.expect("no token", try(d, begin), wire.ErrKeyUserNotAuthenticated)
		begin.AuthToken = d.sign(authtoken.Token{SID: alice, Type: authtoken.Password})
		d.expect("a token", try(d, begin), want)
		d.restart()
	}
}

func TestTheFullestBootStateFitsTheMemoryThatOutlivesACrash(t *testing.T) {
	d := newDevice(t)
	must(d, wire.SetBootInfoRequest{BootKey: make([]byte, 2560), BootHash: make([]byte, 64), BootPatchlevel: 20250601})
	must(d, halInfo)
	must(d, wire.SetAdditionalAttestationInfoRequest{Params: wire.Params{wire.TagModuleHash.Of(make([]byte, 64))}})
	counted := wire.TagMaxUsesPerBoot.Of(9)
	for range 32 {
		must(d, wire.AbortRequest{Handle: must(d, d.generate(hmacKey, counted)).Value.Handle})
	}
	d.expect("a 33rd counted key", try(d, d.generate(hmacKey, counted)), wire.ErrTooManyOperations)
	if largestCounts := 32 * 4; len(d.memory)+largestCounts > 4094 {
		t.Errorf("the state has %d bytes", len(d.memory))
	}
}

func TestConfirmationCoversTheWholeMessage(t *testing.T) {
	d := booted(t)
	begin, key := d.generate(ecKey, wire.TagTrustedConfirmationRequired.Set()), d.tokenKey()
	mac := hmac.New(sha256.New, key[:])
	mac.Write([]byte("confirmation token" + "pay 10"))
	sign := func(last []byte, token *[]byte) error {
		handle := must(d, begin).Value.Handle
		must(d, wire.UpdateRequest{Handle: handle, Input: []byte("pay ")})
		return try(d, wire.FinishRequest{Handle: handle, Input: &last, ConfirmationToken: token})
	}
	token := new(mac.Sum(nil))
	d.expect("the message", sign([]byte("10"), token), nil)
	d.expect("another", sign([]byte("100"), token), wire.ErrNoUserConfirmation)
	d.expect("no token", sign([]byte("10"), nil), wire.ErrNoUserConfirmation)
	d.expect("too long", sign(bytes.Repeat([]byte("0"), 6141), token), wire.ErrInvalidArgument)
	d.expect("a cipher", try(d, wire.GenerateKeyRequest{Params: with(ctrKey.key, wire.TagTrustedConfirmationRequired.Set())}), wire.ErrUnsupportedTag)
}

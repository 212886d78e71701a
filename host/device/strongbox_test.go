package device

import (
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee"
	"github.com/swtee/swtee/tee/authtoken"
)

// inStrongBox returns the same bench, with the StrongBox for its KeyMint.
func (b keyBench) inStrongBox() keyBench {
	client := hal.NewKeyMint(Socket(b.config.Dir, "strongbox"))
	b.t.Cleanup(func() { client.Close() })
	return keyBench{b.bench, client}
}

func TestAStrongBoxRunsOnlyIfSet(t *testing.T) {
	b := newBench(t).on()
	if slices.ContainsFunc(b.device.power.boot.apps.statuses(), func(app tee.Status) bool { return app.Name == "strongbox" }) {
		t.Error("it runs")
	}
	_, err := withKeyMint(b).inStrongBox().generate()
	withKeyMint(b).is("its socket", err, wire.ErrSecureHWCommunicationFailed)
}

func TestAnAppOfYourOwnMayBeCalledStrongBox(t *testing.T) {
	own := settings.App{UUID: ipc.UUID{1}}
	manifest := tee.Manifest{Name: "strongbox", UUID: own.UUID, Ports: []ipc.Port{{Name: "strongbox", NonSecure: true}}}
	if err := checkManifest(manifest, own, newBench(t).on().device.power.boot.apps.statuses()); err != nil {
		t.Error(err)
	}
}

func TestAStrongBoxTakesTokensAgainAfterAnyCrash(t *testing.T) {
	for _, sharedSecret := range []bool{false, true} {
		b := withKeyMint(newBench(t))
		b.config.Settings = settings.Settings{StrongBox: true, SharedSecret: sharedSecret}
		b.on()
		element := b.inStrongBox()
		user, err := b.gatekeeper.Enroll(t.Context(), 0, pin())
		b.must(err)
		blob := element.blob(wire.TagUserSecureID.Of(user.SID), wire.TagUserAuthType.Of(authtoken.Password))
		sign := func() error {
			op, err := element.keyMint.Begin(t.Context(), wire.PurposeSign, blob, wire.Params{wire.TagDigest.Of(wire.DigestSHA256)}, authtoken.Token{})
			if err != nil {
				return err
			}
			defer op.Abort(t.Context()) //nolint:errcheck // it has usually ended
			token, err := b.gatekeeper.Verify(t.Context(), 0, op.Challenge, user.Handle, pin())
			if err != nil {
				return err
			}
			_, err = op.Finish(t.Context(), nil, nil, token)
			return err
		}
		b.must(sign())
		for _, names := range [][]string{{"strongbox"}, {"keymint"}, {"keymint", "strongbox"}} {
			for _, name := range names {
				b.crashParty(name)
			}
			b.soon(fmt.Sprint("after a crash of ", names), sign)
		}
	}
}

func TestAStrongBoxHasItsOwnKeysUnderTheDevicesRoot(t *testing.T) {
	b := withKeyMint(newBench(t))
	b.config.Settings.StrongBox = true
	b.on()
	element := b.inStrongBox()
	challenged := wire.Params{wire.TagAttestationChallenge.Of(nil), wire.TagAttestationApplicationID.Of(nil)}
	own, err := element.generate(challenged...)
	b.must(err)
	other, err := b.generate(challenged...)
	b.must(err)
	if reflect.DeepEqual(own.Certificates[1], other.Certificates[1]) || !reflect.DeepEqual(own.Certificates[2], other.Certificates[2]) {
		t.Error("the batch keys are the same, or the roots are not")
	}
	b.must(b.keyMint.DeleteAllKeys(t.Context()))
	b.must(element.use(own.Blob))

	wide := wire.Params{wire.TagDigest.Of(wire.DigestSHA512)}
	_, err = element.keyMint.Begin(t.Context(), wire.PurposeSign, element.blob(wide...), wide, authtoken.Token{})
	b.is("SHA-512", err, wire.ErrUnsupportedDigest)
	_, err = element.keyMint.GenerateTimeStamp(t.Context(), 0)
	b.is("its clock", err, wire.ErrUnimplemented)

	b.bootAs(func(info *hal.BootInfo) { info.Locked = false })
	b.is("with an unlocked bootloader", element.use(own.Blob), wire.ErrInvalidKeyBlob)
}

func TestNoAppOfYourOwnPassesForTheStrongBox(t *testing.T) {
	element := ipc.MustUUID(wire.StrongBoxUUID)
	if checkManifest(tee.Manifest{Name: "mine", UUID: element}, settings.App{UUID: element}, nil) == nil {
		t.Error("it may take the UUID of a StrongBox that is switched off")
	}
	manifest := tee.Manifest{Name: "mine", UUID: ipc.UUID{1}, Ports: []ipc.Port{{Name: "strongbox", NonSecure: true}}}
	if checkManifest(manifest, settings.App{UUID: manifest.UUID}, []tee.Status{{Name: "strongbox", UUID: element}}) == nil {
		t.Error("it may take the socket of one that runs")
	}
}

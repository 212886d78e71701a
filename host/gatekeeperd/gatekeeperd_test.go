package gatekeeperd_test

import (
	"errors"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/swteetest"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

func TestAnEnrollmentFromStartToEnd(t *testing.T) {
	d, ctx := swteetest.New(t), t.Context()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	user, err := d.Gatekeeperd.Enroll(ctx, 10, []byte("old"))
	must(err)
	params, err := d.Keystore.Binding(ctx, 10, authtoken.Password, time.Minute)
	must(err)
	digest := wire.TagDigest.Of(wire.DigestSHA256)
	_, err = d.Keystore.Generate(ctx, 10, "key", append(params, digest,
		wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256), wire.TagPurpose.Of(wire.PurposeSign)))
	must(err)
	use := func() error {
		op, err := d.Keystore.Begin(ctx, 10, "key", wire.PurposeSign, wire.Params{digest})
		if err == nil {
			op.Abort(ctx)
		}
		return err
	}
	must(use()) // enrolling gave keystore a token

	changed, err := d.Gatekeeperd.Reenroll(ctx, 10, user.Handle, []byte("old"), []byte("new"))
	must(err)
	d.Reboot()
	if _, err := d.Gatekeeperd.Verify(ctx, 10, 0, changed.Handle, []byte("old")); !errors.As(err, new(*throttle.WrongError)) || use() == nil {
		t.Errorf("the old password gave %v", err)
	}
	_, err = d.Gatekeeperd.Verify(ctx, 10, 0, changed.Handle, []byte("new"))
	must(errors.Join(err, use()))
	if sid, err := d.Gatekeeperd.SID(ctx, 10); sid != user.SID || err != nil {
		t.Errorf("the SID was %v, and is %v, %v", user.SID, sid, err)
	}

	must(errors.Join(d.Gatekeeperd.ClearSID(ctx, 10), d.Gatekeeperd.ClearSID(ctx, 10)))
	_, err = d.Gatekeeperd.Verify(ctx, 10, 0, changed.Handle, []byte("new"))
	if sid, _ := d.Gatekeeperd.SID(ctx, 10); sid != 0 || err == nil || errors.As(err, new(*throttle.WrongError)) {
		t.Errorf("after clearing: SID %v, and %v", sid, err)
	}
}

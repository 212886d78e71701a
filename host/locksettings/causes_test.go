package locksettings_test

import (
	"strings"
	"testing"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/host/swteetest"
	"github.com/swtee/swtee/ipc"
)

func TestAFullStoreIsNamedWithItsRemedy(t *testing.T) {
	t.Parallel()
	d := swteetest.New(t)
	for user := wire.UID(500_000); ; user++ {
		if _, err := d.Gatekeeper.Enroll(t.Context(), user, []byte("filler")); err != nil {
			break
		}
	}
	told := ipc.AsError(d.LockSettings.Set(t.Context(), 0, locksettings.PIN("1234")))
	if told == nil || !strings.Contains(told.Cause, "is full") || !strings.Contains(told.Remedy, "no longer needed") {
		t.Errorf("got %+v", told)
	}
}

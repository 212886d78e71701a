package device

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"

	boardwire "github.com/swtee/swtee/internal/board/wire"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// A Rebinding says what [Rebind] binds a device to.
type Rebinding struct {
	// PCRs are the registers whose present values it is bound to. Nil keeps the
	// registers that it has, and an empty list means none.
	PCRs tpm.PCRs
	// Expected has the values, in hexadecimal, that some of those will have after an
	// update. Both sets boot, until a boot on these has succeeded.
	Expected map[int]string
	// RecoveryKey, if not nil, opens the root secret in the TPM's place. Config.TPM
	// may then name a new TPM, and an anchor that is not there is made again.
	RecoveryKey *tpm.RecoveryKey

	// ExpectAny stands for values that are not known beforehand. Until the update, the
	// registers protect nothing.
	ExpectAny bool
	// KeepOld keeps both sets after the update, until a rebind with Commit.
	KeepOld bool
	// Commit ends an update on its new values, and Cancel on its old ones. The board must
	// be on those.
	Commit, Cancel bool
	// Anchor, if not nil, says whether the device is to have an anchor. With the recovery
	// key, that also brings back an old copy of it.
	Anchor *bool
}

// Rebind changes how the TPM protects the root secret of a device that is not
// running. The secret stays the same, and with it every user, key and count. A power
// cut leaves the old binding or the new. It returns a line that describes the new.
func Rebind(ctx context.Context, config Config, to Rebinding) (string, error) {
	config.PCRs, config.Anchor = nil, false
	config.recoveryKey, config.dropsAnchor = to.RecoveryKey, to.Anchor != nil && !*to.Anchor
	m, keys, err := openBinding(ctx, config)
	if err != nil {
		return "", err
	}
	defer m.close()
	defer keys.stop()

	before := m.identity.Get()
	request := to.request(*before.Binding)
	plan, err := planAnchor(ctx, m, to.Anchor, to.RecoveryKey != nil)
	if err != nil {
		return "", err
	}
	request.Anchor, request.Commits = plan.change, plan.Commits
	if _, err := ipc.Call(ctx, keys.Client, request); err != nil {
		return "", err
	}
	if err := recordBinding(ctx, m); err != nil {
		return "", fmt.Errorf("the device has its new binding, and its next start will finish the change: %w", err)
	}
	if plan.change != boardwire.KeepAnchor && before.Anchor != nil {
		freeFormerAnchor(ctx, m, keys, before, plan)
	}
	after := m.identity.Get()
	saveBootEvents(m)
	to.logSurprises(m.config.Log, *before.Binding, *after.Binding)
	warnOfBinding(m.config.Log, after, true)
	return after.DescribeTPM(), nil
}

func (to Rebinding) request(present tpm.Binding) boardwire.RebindRequest {
	request := boardwire.RebindRequest{PCRs: to.PCRs, Any: to.ExpectAny, KeepOld: to.KeepOld, Commit: to.Commit, Cancel: to.Cancel}
	if to.PCRs == nil {
		request.PCRs = present.BoundPCRs()
	}
	for _, n := range slices.Sorted(maps.Keys(to.Expected)) {
		request.Expected = append(request.Expected, boardwire.ExpectedPCR{Number: n, Value: to.Expected[n]})
	}
	return request
}

// logSurprises says where a rebind has done less, or more, than it was asked to.
func (to Rebinding) logSurprises(log *slog.Logger, before, after tpm.Binding) {
	ending := to.Commit || to.Cancel
	switch {
	case len(to.Expected) > 0 && !after.ExpectsUpdate():
		log.Warn("the registers have those values already, so no update is expected", "remedy", "give the values from after the update, or `--expect any`")
	case ending && !before.ExpectsUpdate():
		log.Warn("no update was expected, so there was none to commit or cancel")
	case !ending && before.ExpectsUpdate() && !after.ExpectsUpdate():
		log.Warn("the update that was expected no longer is: only the present values boot", "remedy", "if it is still to come, give --expect again")
	}
}

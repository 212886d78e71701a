package device

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	gatekeeperwire "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymintwire "github.com/swtee/swtee/apps/keymint/wire"
	weaverwire "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/internal/schema"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

const (
	// injectedWait is what an injected RETRY_TIMEOUT or THROTTLE claims. No wait starts.
	injectedWait = 30 * time.Second
	maxFaultName = 64
)

// callFault turns a request into the refusal that the app's own wire would carry.
func callFault(r control.FailCallRequest, ownApp bool) (ipc.Fault, error) {
	fault := ipc.Fault{Op: r.Operation, Nth: r.Nth, Times: r.Times, Name: r.Code}
	if min(r.Nth, r.Times) < 1 || max(r.Nth, r.Times) > math.MaxInt32 {
		return fault, control.ErrInvalid.With("nth and times are 1 to %d", math.MaxInt32)
	}
	if r.Operation == "" || r.Code == "" || max(len(r.Operation), len(r.Code)) > maxFaultName {
		return fault, control.ErrInvalid.With("an operation and a code have 1 to %d bytes each", maxFaultName)
	}
	if ownApp {
		if _, err := strconv.Atoi(r.Code); err == nil {
			return fault, control.ErrInvalid.With("an app of your own refuses with a kind, such as %s.busy, and not a number", r.App)
		}
		return fault, nil
	}
	port, refusal, known := numberedRefusal(r.App, r.Code)
	if !known && (port != "" || !schema.IsKind(r.Code)) {
		return fault, &ipc.Error{
			Kind: control.ErrInvalid.Kind, Cause: fmt.Sprintf("%s has no error %q", r.App, r.Code),
			Remedy: "`swtee schema` has the names of each app's errors",
		}
	}
	if !known {
		return fault, nil
	}
	var err error
	fault.Port, fault.Name = port, refusal.Name
	fault.Reply, err = ipc.Marshal([]any{refusal.Status, refusal.Detail})
	return fault, err
}

// numberedRefusal looks a code up among an app's numbers. It returns a port if that
// speaks one of AOSP's wires, which have nothing but numbers.
func numberedRefusal(app, code string) (port string, _ ipc.Refusal, known bool) {
	switch app {
	case "keymint", "strongbox":
		port = keymintwire.Port
		if app == "strongbox" {
			port = keymintwire.StrongBoxPort
		}
		number, known := schema.ErrorCode("keymint", code)
		return port, keymintwire.Dialect().Refuse(keymintwire.Error(number)), known
	case "gatekeeper":
		number, known := schema.ErrorCode(app, code)
		refusal := gatekeeperwire.Dialect().Refuse(&throttle.WaitError{Left: injectedWait})
		if refusal.Status != int64(number) {
			refusal = gatekeeperwire.Dialect().Refuse(gatekeeperwire.Error(number))
		}
		return gatekeeperwire.Port, refusal, known
	case "weaver":
		number, _ := schema.ErrorCode(app, code)
		for _, err := range []error{weaverwire.ErrFailed, &throttle.WrongError{}, &throttle.WaitError{Left: injectedWait}} {
			refusal := weaverwire.Dialect().Refuse(err)
			if refusal.Status == int64(number) {
				return weaverwire.Port, refusal, true
			}
		}
		return weaverwire.Port, ipc.Refusal{}, false
	}
	if !slices.Contains([]string{calls.Keystore, calls.LockSettings, calls.Gatekeeperd, calls.Fingerprintd}, app) {
		return "", ipc.Refusal{}, false
	}
	number, known := schema.ErrorCode("keymint", code) // the services pass these on
	return "", calls.Dialect().Refuse(keymintwire.Error(number)), known
}

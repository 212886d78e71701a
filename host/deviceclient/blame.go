package deviceclient

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/swtee/swtee/internal/control"
	"github.com/swtee/swtee/ipc"
)

// blameTimeout is how long a failed call waits to hear whether the lab failed it.
const blameTimeout = 10 * time.Second

// blameLab adds to the error of a call what the lab did while that was in flight.
// AOSP's wires have no room for it, and an app that has lost power cannot be asked.
func blameLab(ctx context.Context, dir string, began time.Time, failure error) error {
	if ctx.Err() != nil || errors.Is(failure, ipc.ErrTimeout) || strings.Contains(failure.Error(), "`swtee lab fault ") {
		return failure
	}
	ctx, cancel := context.WithTimeout(ctx, blameTimeout)
	defer cancel()
	device := Connect(dir)
	defer device.Close()
	commands, err := ipc.Call(ctx, device.control, control.StruckRequest{Since: began.UnixNano()})
	if err != nil || len(commands) == 0 {
		return failure
	}
	return ipc.WithHint(fmt.Errorf("%w; `%s` struck during the call", failure, strings.Join(commands, "` and `")),
		"nothing is broken; the call took effect wholly or not at all, and a guess may have been counted")
}

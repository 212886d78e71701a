package locksettings_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/locksettings"
)

// This needs a running `swtee serve`.
func Example() {
	ctx, state := context.Background(), os.Getenv("SWTEE_STATE")
	lock := locksettings.New(deviceclient.Socket(state, "locksettings"))
	defer lock.Close()

	unlocked, err := lock.Unlock(ctx, 0, locksettings.PIN("1234"))
	if refused, ok := errors.AsType[*locksettings.RefusedError](err); ok {
		fmt.Println(refused.Result, "- the next guess is allowed in", refused.Wait)
		return
	}
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println("unlocked SID", unlocked.Token.SID)
}

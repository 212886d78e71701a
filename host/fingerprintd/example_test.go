package fingerprintd_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/fingerprintd"
)

// This needs a running `swtee serve`.
func Example() {
	ctx, state := context.Background(), os.Getenv("SWTEE_STATE")
	sensor := fingerprintd.New(deviceclient.Socket(state, "fingerprintd"))
	defer sensor.Close()

	prompt, err := sensor.Authenticate(ctx, 0, 42)
	if err != nil {
		log.Print(err)
		return
	}
	defer prompt.Cancel(ctx)

	token, err := prompt.Wait(ctx) // until `swtee finger touch thumb`
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println(token.Challenge)
}

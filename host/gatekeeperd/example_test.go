package gatekeeperd_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/gatekeeperd"
)

// This needs a running `swtee serve`.
func Example() {
	ctx, state := context.Background(), os.Getenv("SWTEE_STATE")
	client := gatekeeperd.New(deviceclient.Socket(state, "gatekeeperd"))
	defer client.Close()

	user, err := client.Enroll(ctx, 10, []byte("hunter2"))
	if err != nil {
		log.Print(err)
		return
	}
	token, err := client.Verify(ctx, 10, 0, user.Handle, []byte("hunter2"))
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println(token.SID == user.SID)
}

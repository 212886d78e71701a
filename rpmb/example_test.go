package rpmb_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/swtee/swtee/rpmb"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	ctx := context.Background()
	file, err := os.CreateTemp("", "rpmb")
	check(err)
	defer os.Remove(file.Name()) //nolint:errcheck // a temporary file
	defer file.Close()

	check(rpmb.Format(file, 512))
	device, err := rpmb.Open(file)
	check(err)

	client := rpmb.NewClient(device, rpmb.Key{1, 2, 3})
	check(client.ProgramKey(ctx))
	check(client.Settle(ctx, 0)) // block 0 is our scratch block
	check(client.Write(ctx, 7, rpmb.Block{'h', 'i'}))

	blocks, err := client.Read(ctx, 7, 1)
	check(err)
	size, err := client.Size(ctx)
	check(err)
	info, err := rpmb.Inspect(file)
	check(err)
	fmt.Printf("%s, %d blocks, counter %d\n", blocks[0][:2], size, info.Counter)
	// Output: hi, 512 blocks, counter 2
}

// A driver's view: the same signed write is good only once.
func ExampleKey_Sign() {
	ctx := context.Background()
	file, err := os.CreateTemp("", "rpmb")
	check(err)
	defer os.Remove(file.Name()) //nolint:errcheck // a temporary file
	defer file.Close()
	check(rpmb.Format(file, 512))
	device, err := rpmb.Open(file)
	check(err)
	key := rpmb.Key{1, 2, 3}
	check(rpmb.NewClient(device, key).ProgramKey(ctx))

	request := []rpmb.Frame{
		{Type: rpmb.RequestWrite, Address: 7, Count: 1, Counter: 0, Data: rpmb.Block{42}},
		{Type: rpmb.RequestResult},
	}
	key.Sign(request[:1])
	for range 2 {
		reply, err := device.Exchange(ctx, request, 1)
		check(err)
		fmt.Println(reply[0].Type, reply[0].Result, key.Verify(reply))
	}
	// Output:
	// write response ok true
	// write response counter failure true
}

package tpm_test

import (
	"context"
	"fmt"
	"log"

	"github.com/swtee/swtee/tee/tpm"
)

// This example needs swtpm installed.
func Example() {
	conn, err := tpm.Open(context.Background(), tpm.Spec{Kind: tpm.Swtpm}, tpm.OpenOptions{Dir: "state/tpm", Create: true})
	if err != nil {
		log.Fatal(err)
	}

	// When the device is made: store the binding.
	binding, first, err := tpm.Enroll(conn, tpm.Options{})
	if err != nil {
		log.Fatal(err)
	}
	// At every later boot.
	again, err := tpm.Derive(conn, binding, tpm.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(first == again)
	conn.Close()
}

func ExampleParseSpec() {
	for _, text := range []string{"swtpm", "device", "tcp:2321"} {
		spec, err := tpm.ParseSpec(text)
		if err != nil {
			fmt.Println(err)
			continue
		}
		fmt.Println(spec, spec.InStateDir())
	}
	// Output:
	// swtpm true
	// device:/dev/tpmrm0 false
	// invalid TPM "tcp:2321": the address is not HOST:PORT
}

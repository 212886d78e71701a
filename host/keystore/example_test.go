package keystore_test

import (
	"context"
	"crypto"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/tee/authtoken"
)

// This needs a running `swtee serve`.
func Example() {
	ctx, state := context.Background(), os.Getenv("SWTEE_STATE")
	keys := keystore.New(deviceclient.Socket(state, "keystore"))
	defer keys.Close()

	params, err := keys.Binding(ctx, 0, authtoken.Password, time.Minute)
	if err == nil {
		_, err = keys.Generate(ctx, 0, "release", append(params,
			wire.TagAlgorithm.Of(wire.AlgorithmEC), wire.TagECCurve.Of(wire.CurveP256),
			wire.TagPurpose.Of(wire.PurposeSign), wire.TagDigest.Of(wire.DigestSHA256)))
	}
	if err != nil {
		log.Print(err)
		return
	}
	signer, err := keys.Signer(ctx, 0, "release")
	if err != nil {
		log.Print(err)
		return
	}
	// This works for a minute after each unlock.
	fmt.Println(signer.SignMessage(nil, []byte("hello"), crypto.SHA256))
}

package ta

import (
	"context"
	"crypto/rand"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/securestorage"
)

// blank is a device that has stored and remembered nothing.
type blank struct{ Storage }

func (blank) Read(context.Context, string) ([]byte, error) { return nil, securestorage.ErrNotFound }
func (blank) Write(context.Context, string, []byte) error  { return nil }
func (blank) Remember(any) error                           { return nil }
func (blank) Recall(any) error                             { return nil }

func TestRSAGenerationsQueueAndHoldUpNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		app, err := New(TEE(), Platform{Random: rand.Reader, Storage: blank{}, Memory: blank{}})
		if err != nil {
			t.Fatal(err)
		}
		app.boot.Info = new(wire.SetBootInfoRequest)
		for range cap(app.slowWork) { // as if that many generations were running
			app.slowWork <- struct{}{}
		}
		channel, hangUp := context.WithCancel(t.Context())
		queued := make(chan error)
		go func() {
			_, err := app.generateKey(channel, wire.GenerateKeyRequest{Params: wire.Params{
				wire.TagAlgorithm.Of(wire.AlgorithmRSA), wire.TagKeySize.Of(1024), wire.TagRSAPublicExponent.Of(65537),
				wire.TagCertificateNotBefore.Of(0), wire.TagCertificateNotAfter.Of(0),
			}})
			queued <- err
		}()
		synctest.Wait()
		aes := wire.Params{wire.TagAlgorithm.Of(wire.AlgorithmAES), wire.TagKeySize.Of(256)}
		if _, err := app.generateKey(t.Context(), wire.GenerateKeyRequest{Params: aes}); err != nil {
			t.Error(err)
		}
		hangUp()
		if err := <-queued; !errors.Is(err, wire.ErrOperationCancelled) {
			t.Errorf("the queued generation ended with %v", err)
		}
	})
}

package tee

import (
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"sync"
	"time"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/clock"
	"github.com/swtee/swtee/tee/hwkey"
)

const (
	// CallTimeout is how long one app should wait for another's reply.
	CallTimeout = 10 * time.Second

	// retainedSize is one page, which a crash cannot leave half written.
	retainedSize = 4096
)

// An Env is everything that an app can reach.
type Env struct {
	Bus   *ipc.Endpoint
	Clock *clock.Clock
	Log   *slog.Logger
	Files []File // from the app's Spec

	threads                   sync.Mutex
	settings                  []byte
	retained                  *os.File
	hwkey, tokenKey, tokenMAC *ipc.Client
}

func newEnv(link, retained *os.File, c *clock.Clock, log *slog.Logger, files []File) (*Env, error) {
	bus, err := ipc.NewEndpoint(link)
	if err != nil {
		return nil, err
	}
	client := func(port string) *ipc.Client { return bus.Client(port, ipc.Dialect{}, CallTimeout) }
	return &Env{
		Bus: bus, Clock: c, Log: log, Files: files, retained: retained,
		hwkey: client(hwkey.Port), tokenKey: client(authtoken.KeyPort), tokenMAC: client(authtoken.CheckPort),
	}, nil
}

// Settings decodes the value that was given to [Instance.Start].
func (env *Env) Settings(into any) error { return ipc.Unmarshal(env.settings, into) }

// DeriveKey returns a key that is the same at every boot of this device, and
// that no other label, app or device has.
func (env *Env) DeriveKey(ctx context.Context, label string) ([32]byte, error) {
	return ipc.Call(ctx, env.hwkey, hwkey.DeriveRequest{Label: label})
}

// AgreementKey returns the pre-shared key of ISharedSecret, to its parties only.
func (env *Env) AgreementKey(ctx context.Context) ([32]byte, error) {
	return ipc.Call(ctx, env.hwkey, hwkey.AgreementKeyRequest{})
}

// TokenKey fetches the key with which authenticators sign tokens. It returns
// [ipc.ErrDenied] unless the device lists this app. Fetch it for each use: it
// changes when KeyMint restarts.
func (env *Env) TokenKey(ctx context.Context) (authtoken.Key, error) {
	return ipc.Call(ctx, env.tokenKey, authtoken.KeyRequest{})
}

// CheckToken returns [authtoken.ErrRefused] unless an authenticator of this boot
// signed the token at most maxAge ago. Whose token it is, of which type and for
// which challenge is for the caller to check.
func (env *Env) CheckToken(ctx context.Context, token authtoken.Token, maxAge time.Duration) error {
	genuine, err := ipc.Call(ctx, env.tokenMAC, authtoken.CheckRequest{Token: token})
	switch {
	case err != nil:
		return err
	case !genuine:
		return authtoken.ErrRefused.With("it was not signed in this boot")
	case !token.Fresh(env.Clock.Now(), maxAge):
		return authtoken.ErrRefused.With("it is older than %v", maxAge)
	}
	return nil
}

// Compute runs work that keeps a processor busy for long, such as making an RSA
// key, without holding up the app's other calls, and without being taken for a hang.
func (env *Env) Compute(work func()) {
	if Launched() {
		env.addThreads(1)
		defer env.addThreads(-1)
	}
	env.Bus.Compute(work)
}

func (env *Env) addThreads(n int) {
	env.threads.Lock()
	defer env.threads.Unlock()
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + n)
}

// Remember keeps a value, of up to 4,094 bytes when encoded, in memory that
// outlives a crash of the app but not a reboot. The platform can read that
// memory, so keep no key in it. Calls must not overlap.
func (env *Env) Remember(value any) error {
	data, err := ipc.Marshal(value)
	if err != nil {
		return err
	}
	page := append(binary.BigEndian.AppendUint16(nil, uint16(len(data))), data...)
	if len(page) > retainedSize {
		return fmt.Errorf("cannot remember %d bytes: the limit is %d", len(data), retainedSize-2)
	}
	_, err = env.retained.WriteAt(page, 0)
	return err
}

// Recall decodes the value last given to Remember in this boot. If there is
// none, it leaves into alone.
func (env *Env) Recall(into any) error {
	page := make([]byte, retainedSize)
	if _, err := env.retained.ReadAt(page, 0); err != nil {
		return err
	}
	size := min(int(binary.BigEndian.Uint16(page)), retainedSize-2)
	if size == 0 {
		return nil
	}
	return ipc.Unmarshal(page[2:][:size], into)
}

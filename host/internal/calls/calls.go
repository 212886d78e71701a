// Package calls is the protocol of Android's services: what their public
// clients send, and what they send each other.
package calls

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/lockwire"
	"github.com/swtee/swtee/ipc"
)

// The services' names on the bus.
const (
	Gatekeeperd  = lockwire.Gatekeeperd
	Keystore     = lockwire.Keystore
	LockSettings = lockwire.LockSettings
	Fingerprintd = "fingerprintd"
	// Confirmer stands for the user of a lab device, who confirms a message.
	Confirmer = "swtee.user"
)

// Port returns the port of a service.
func Port(service string) string { return "swtee." + service }

// Done is the reply that says nothing more.
type Done = struct{}

// An app that stops answering is restarted well within these deadlines. They end a
// call to one that is not: under a debugger, say. Each outlasts the one before, so
// that the error names whoever is silent.
const (
	appTimeout = 90 * time.Second // a lab may slow an app by a minute
	// TurnTimeout is how long a call waits for earlier ones about the same user.
	TurnTimeout    = 2 * time.Minute
	serviceTimeout = 3 * time.Minute
)

// DialApp dials a trusted app for a service, which passes on the causes of the app's refusals.
func DialApp(bus *ipc.Endpoint, port, name string) ipc.Dialer {
	return bus.Dialer(port).Within(appTimeout, name).WithCauses()
}

// Connect returns a client for one service to call another.
func Connect(bus *ipc.Endpoint, service string) *ipc.Client {
	return ipc.NewClient(bus.Dialer(Port(service)).Within(serviceTimeout, service), Dialect())
}

// Tell makes a call whose reply is [Done].
func Tell(ctx context.Context, client *ipc.Client, request ipc.Request[Done]) error {
	_, err := ipc.Call(ctx, client, request)
	return err
}

// Only refuses a call unless it comes from the named service.
func Only(ctx context.Context, service string) error {
	if !lockwire.From(ctx, service) {
		return ipc.ErrDenied.With("only %s may do that", service)
	}
	return nil
}

// Users is the number of user IDs. Those above are the lock screen's own.
const Users = 100_000

// ErrInvalid is a request that can never be right.
var ErrInvalid = &ipc.Error{Kind: "service.invalid", Cause: "invalid request"}

// Invalid returns an error that matches [ErrInvalid].
func Invalid(format string, args ...any) error {
	return &ipc.Error{Kind: ErrInvalid.Kind, Cause: fmt.Sprintf(format, args...)}
}

// CheckUser refuses an ID that no user can have.
func CheckUser(user wire.UID) error {
	if user < 0 || user >= Users {
		return Invalid("a user ID is 0 to %d, not %d", Users-1, user)
	}
	return nil
}

// CheckName refuses a name that is empty, too long or not printable.
func CheckName(what, name string, limit int) error {
	unprintable := func(r rune) bool { return r == utf8.RuneError || unicode.IsControl(r) }
	if name == "" || len(name) > limit || strings.ContainsFunc(name, unprintable) {
		return Invalid("%s is 1 to %d bytes of UTF-8 without control characters", what, limit)
	}
	return nil
}

// A refusal keeps the types of errors that callers tell apart.
type refusal struct {
	Error   ipc.Error
	KeyMint keymint.Error // or zero
	Guess   *Refused
}

// Dialect returns how the services refuse. A [*Refused], a [*Response] and a KeyMint
// error arrive as what they were, and any other error as an [*ipc.Error].
func Dialect() ipc.Dialect { return ipc.Dialect{Refuse: refuse, Explain: explain} }

func refuse(err error) ipc.Refusal {
	r := refusal{Error: *ipc.AsError(err)}
	r.KeyMint, _ = errors.AsType[keymint.Error](err)
	r.Guess, _ = errors.AsType[*Refused](err)
	name := "error"
	switch {
	case r.Guess != nil:
		name = string(r.Guess.Result)
	case r.KeyMint != 0:
		name = r.KeyMint.Name()
	case r.Error.Kind != "":
		name = r.Error.Kind
	}
	if response, ok := errors.AsType[*Response](err); ok {
		return ipc.Refusal{Status: int64(response.Code), Detail: r, Name: name}
	}
	return ipc.Refusal{Status: 1, Detail: r, Name: name}
}

func explain(status int64, detail ipc.Item) error {
	var r refusal
	switch err := detail.Decode(&r); {
	case err != nil:
		return err
	case status != 1:
		return &Response{ResponseCode(status), &r.Error}
	case r.Guess != nil:
		return r.Guess
	case r.KeyMint != 0:
		return Coded(r.KeyMint, &r.Error)
	}
	return &r.Error
}

// Coded returns an error that reads as told, and also matches a KeyMint code.
func Coded(code keymint.Error, told *ipc.Error) error { return coded{told, code} }

type coded struct {
	told *ipc.Error
	code keymint.Error
}

func (c coded) Error() string   { return c.told.Cause }
func (c coded) Unwrap() []error { return []error{c.told, c.code} }

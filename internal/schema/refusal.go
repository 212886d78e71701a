package schema

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/ipc"
)

// serviceRefusal is the schema's android-refusal.
type serviceRefusal struct {
	Error   ipc.Error
	KeyMint keymint.Error
	Guess   *struct {
		Result   string
		Wait     time.Duration
		Failures uint32
		Code     int
	}
}

// Explain puts a socket's refusal into words, and returns nil for any other reply. If
// the wire hides the cause, it asks the client that the reply has just come to.
func Explain(ctx context.Context, client *ipc.Client, service string, reply []byte) *ipc.Error {
	why := spell(service, reply)
	if why == nil {
		return nil
	}
	cause, remedy := askCause(ctx, client, service)
	if strings.Contains(cause, why.Cause) {
		why.Cause = cause
	} else if cause != "" {
		why.Cause += ": " + cause
	}
	why.Remedy = cmp.Or(remedy, why.Remedy)
	return why
}

// askCause returns nothing if the server does not tell.
func askCause(ctx context.Context, client *ipc.Client, service string) (cause, remedy string) {
	code, err := NamesFor(service).Op("getCause")
	if err != nil {
		return "", ""
	}
	request, err := ipc.Marshal([]any{code, struct{}{}})
	if err != nil {
		return "", ""
	}
	reply, err := client.Exchange(ctx, request)
	if err != nil {
		return "", ""
	}
	type result struct {
		Op   int64
		Body struct{ Cause, Remedy string }
	}
	var plain struct {
		Status int64
		Result result
	}
	var optional struct {
		Status int64
		Result *result
	}
	if ipc.Unmarshal(reply, &optional) == nil && optional.Result != nil {
		return optional.Result.Body.Cause, optional.Result.Body.Remedy
	}
	if ipc.Unmarshal(reply, &plain) != nil {
		return "", ""
	}
	return plain.Result.Body.Cause, plain.Result.Body.Remedy
}

func spell(service string, reply []byte) *ipc.Error {
	var message struct {
		Status int64
		Detail ipc.Item
	}
	if ipc.Unmarshal(reply, &message) != nil || message.Status == 0 {
		return nil
	}
	switch service {
	case "gatekeeper":
		return ipc.AsError(gatekeeper.Dialect().Explain(message.Status, message.Detail))
	case "weaver":
		return ipc.AsError(weaver.Dialect().Explain(message.Status, message.Detail))
	case "keymint", "strongbox":
		err := keymint.Dialect().Explain(message.Status, message.Detail)
		why := ipc.AsError(err)
		if errors.Is(err, keymint.ErrEncoding) {
			why.Remedy = "`swtee schema keymint` has the layout of each request"
		}
		return why
	}
	if own := new(ipc.Error); message.Detail.Decode(own) == nil {
		return own
	}
	var refusal serviceRefusal
	if message.Detail.Decode(&refusal) != nil {
		return nil // an app may have a dialect of its own
	}
	if code := refusal.KeyMint; code != 0 && refusal.Error.Cause != code.Error() {
		refusal.Error.Cause += fmt.Sprintf(" (%s)", code.Name())
	}
	return &refusal.Error
}

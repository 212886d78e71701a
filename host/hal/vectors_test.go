package hal_test

import (
	"bytes"
	"context"
	"math"
	"os"
	"reflect"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	weaver "github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/throttle"
)

// The vectors were encoded from the message definitions of AOSP's Rust
// references, not by running them.
func wireVectors(t *testing.T, app string) map[string][]byte {
	var file struct {
		Gatekeeper, Weaver []struct {
			Name string
			CBOR testenv.Hex
		}
	}
	testenv.Vectors(t, "cbor-wire.json", &file)
	list := file.Gatekeeper
	if app == "weaver" {
		list = file.Weaver
	}
	vectors := map[string][]byte{}
	for _, v := range list {
		vectors[v.Name] = v.CBOR
	}
	return vectors
}

// peer returns a client whose one call must be the request, and gets the reply.
func peer(t *testing.T, dialect ipc.Dialect, request, reply []byte) *ipc.Client {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	var ends [2]*ipc.Conn
	for i, fd := range pair {
		if ends[i], err = ipc.NewConn(os.NewFile(uintptr(fd), "pair")); err != nil {
			t.Fatal(err)
		}
	}
	if err := ends[1].Send(t.Context(), reply); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		ends[0].Close()
		defer ends[1].Close()
		if sent, err := ends[1].Receive(context.Background()); err != nil || !bytes.Equal(sent, request) {
			t.Errorf("the client sent %x, %v; want %x", sent, err, request)
		}
	})
	return ipc.NewClient(func(context.Context) (*ipc.Conn, error) { return ends[0], nil }, dialect)
}

// exchange has the client and the server each make the other's bytes from their own.
func exchange[Req ipc.Request[Reply], Reply any](t *testing.T, dialect ipc.Dialect, request, reply []byte) (Reply, error) {
	t.Helper()
	var decoded struct {
		Code int32
		Body Req
	}
	if err := ipc.Unmarshal(request, &decoded); err != nil {
		t.Fatalf("%x: %v", request, err)
	}
	result, refusal := ipc.Call(t.Context(), peer(t, dialect, request, reply), decoded.Body)
	mux := &ipc.Mux{Dialect: dialect}
	ipc.Handle(mux, func(context.Context, Req) (Reply, error) { return result, refusal })
	if got := mux.Reply(t.Context(), request); !bytes.Equal(got, reply) {
		t.Errorf("the server sent %x, want %x", got, reply)
	}
	return result, refusal
}

func same[T any](t *testing.T, name string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", name, got, want)
	}
}

func value[T any](v T, _ error) T { return v }

func TestGatekeeperWireVectors(t *testing.T) {
	v, dialect := wireVectors(t, "gatekeeper"), gatekeeper.Dialect()
	value(exchange[gatekeeper.DeleteAllUsersRequest](t, dialect, v["deleteAllUsers request"], v["deleteAllUsers reply"]))
	value(exchange[gatekeeper.DeleteUserRequest](t, dialect, v["deleteUser request"], v["deleteUser reply"]))
	first := value(exchange[gatekeeper.EnrollRequest](t, dialect, v["first enroll request"], v["enroll reply"]))
	same(t, "SID", first.SID, 0x0123456789abcdef)
	again := value(exchange[gatekeeper.EnrollRequest](t, dialect, v["re-enroll request"], v["enroll reply, SID with top bit set"]))
	same(t, "negative SID", uint64(again.SID), 0xfedcba9876543210)
	token := value(exchange[gatekeeper.VerifyRequest](t, dialect, v["verify request"], v["verify reply"])).Token
	same(t, "token", token, gatekeeper.Token{Challenge: 0x0a0b0c0d0e0f1011, SID: 0x0123456789abcdef, Type: 1, Timestamp: 123456789, MAC: token.MAC})
	for name, want := range map[string]error{
		"general failure": gatekeeper.ErrGeneral,
		"not implemented": gatekeeper.ErrNotImplemented,
		"retry in 60 s":   &throttle.WaitError{Left: time.Minute},
		"retry, clamped":  &throttle.WaitError{Left: math.MaxInt32 * time.Millisecond},
	} {
		_, err := exchange[gatekeeper.VerifyRequest](t, dialect, v["verify request"], v[name])
		same(t, name, err, want)
	}
	parameters := value(exchange[gatekeeper.SharedSecretParametersRequest](t, dialect, v["getSharedSecretParams request"], v["getSharedSecretParams reply"]))
	same(t, "nonce size", len(parameters.Parameters.Nonce), 32)
	value(exchange[gatekeeper.ComputeSharedSecretRequest](t, dialect, v["computeSharedSecret request"], v["general failure"]))
}

func TestWeaverWireVectors(t *testing.T) {
	v, dialect := wireVectors(t, "weaver"), weaver.Dialect()
	config := value(exchange[weaver.ConfigRequest](t, dialect, v["getConfig request"], v["getConfig reply"]))
	same(t, "config", config, weaver.Config{Slots: 64, KeySize: 16, ValueSize: 16})
	value(exchange[weaver.WriteRequest](t, dialect, v["write request"], v["write reply"]))
	same(t, "value size", len(value(exchange[weaver.ReadRequest](t, dialect, v["read request"], v["read reply"])).Value), 16)
	for name, want := range map[string]error{
		"failed": weaver.ErrFailed,
		"incorrect key, no wait (inferred from the newer HAL)":          &throttle.WrongError{},
		"incorrect key, 60 s wait starts (inferred from the newer HAL)": &throttle.WrongError{Wait: time.Minute},
		"throttled 60 s":                         &throttle.WaitError{Left: time.Minute},
		"throttled, 20 failures, stamp 0, now 0": &throttle.WaitError{Left: throttle.Forever},
	} {
		_, err := exchange[weaver.ReadRequest](t, dialect, v["read request"], v[name])
		same(t, name, err, want)
	}
}

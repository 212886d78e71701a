package legacy

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// A peer is the far end of a client's stream. Its answer gives a whole frame.
func peer(t testing.TB, answer func(command uint32, payload []byte) []byte) *Client {
	near, far := net.Pipe()
	t.Cleanup(func() { far.Close() })
	go func() {
		for {
			command, size, err := ReadHeader(far)
			if err != nil {
				return
			}
			payload := make([]byte, size)
			if _, err := io.ReadFull(far, payload); err != nil {
				return
			}
			if frame := answer(command, payload); frame != nil {
				_, _ = far.Write(frame)
			} else {
				_ = near.SetReadDeadline(time.Now())
			}
		}
	}()
	return NewClient(func(use func(io.ReadWriter) error) error {
		_ = near.SetReadDeadline(time.Time{})
		return use(near)
	})
}

func overCBOR(t testing.TB, client *Client) *ipc.Client {
	gatekeeper := ipc.NewClient(client.Dialer(), wire.Dialect())
	t.Cleanup(func() { gatekeeper.Close() })
	return gatekeeper
}

// Each request goes through both translations to a peer that replies as AOSP's C++
// code did. The peer must get the very request, and the caller the very reply.
func TestAOSPsMessagesSurviveBothTranslations(t *testing.T) {
	var vectors struct {
		Messages []struct {
			Name              string
			Request, Response testenv.Hex
		}
	}
	testenv.Vectors(t, "gatekeeper-legacy-messages.json", &vectors)
	if len(vectors.Messages) == 0 {
		t.Fatal("there are no messages")
	}
	for _, m := range vectors.Messages {
		command := uint32(commandVerify)
		if strings.HasPrefix(m.Name, "enroll") {
			command = commandEnroll
		}
		client := peer(t, func(got uint32, payload []byte) []byte {
			if got != command || !bytes.Equal(payload, m.Request) {
				t.Errorf("%s: the peer got command %d, %x", m.Name, got, payload)
			}
			return Reply(got, m.Response)
		})
		reply, err := Answer(t.Context(), overCBOR(t, client), command, m.Request)
		if err != nil {
			reply = Refusal(err)
		}
		if !bytes.Equal(reply, m.Response) {
			t.Errorf("%s: got %x, want %x", m.Name, reply, m.Response)
		}
	}
}

func TestAWaitIsFramedAsCuttlefishsHALReadsIt(t *testing.T) {
	for wait, want := range map[time.Duration]string{
		30 * time.Second: "010000800c000000020000000000000030750000",
		throttle.Forever: "010000800c0000000200000000000000ffffff7f",
	} {
		if got := hex.EncodeToString(Reply(commandVerify, Refusal(&throttle.WaitError{Left: wait}))); got != want {
			t.Errorf("%v: got %s, want %s", wait, got, want)
		}
	}
}

func TestAFaultOfTheWireIsNotAWrongPassword(t *testing.T) {
	for name, frame := range map[string][]byte{
		"no reply bit":      Request(commandVerify, message(statusInvalid, 0)),
		"another command":   Reply(commandEnroll, message(statusInvalid, 0)),
		"an unknown status": Reply(commandVerify, message(9, 0)),
		"a wait cut short":  Reply(commandVerify, message(statusRetry, 0)),
		"a short token":     Reply(commandVerify, append(appendBlob(message(statusOK, 0), make([]byte, 68)), 0)),
		"nothing":           Reply(commandVerify, nil),
	} {
		client := peer(t, func(uint32, []byte) []byte { return frame })
		_, err := ipc.Call(t.Context(), overCBOR(t, client), wire.VerifyRequest{})
		if !errors.Is(err, ipc.ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAGatekeeperThatIgnoresDeletesCanStillBeUsed(t *testing.T) {
	client := peer(t, func(command uint32, _ []byte) []byte {
		if command != commandVerify {
			return nil
		}
		return Reply(command, message(statusInvalid, 0))
	})
	gatekeeper := overCBOR(t, client)
	for range 2 {
		if _, err := ipc.Call(t.Context(), gatekeeper, wire.DeleteUserRequest{}); !errors.Is(err, wire.ErrNotImplemented) {
			t.Errorf("deleteUser: %v", err)
		}
		if _, err := ipc.Call(t.Context(), gatekeeper, wire.VerifyRequest{}); !errors.Is(err, wire.ErrGeneral) {
			t.Errorf("verify: %v", err)
		}
	}
}

// echo returns a Gatekeeper that accepts every call, and the start of the latest one,
// translated back to the legacy wire.
func echo(t *testing.T) (gatekeeper *ipc.Client, translated *[]byte) {
	translated = new([]byte)
	client := peer(t, func(command uint32, payload []byte) []byte {
		reply, same := message(statusOK, 0), len(payload)
		switch command {
		case commandEnroll:
			reply = appendBlob(reply, make([]byte, handleSize))
			request := &fields{rest: payload[8:]}
			password, _, handle := request.blob(), request.blob(), request.blob()
			if len(handle) == 0 { // without one, the current password does not matter
				same = 12 + len(password)
			}
		case commandVerify:
			reply = append(appendBlob(reply, make([]byte, authtoken.Size)), 0)
		case commandDeleteAllUsers:
			same = 4 // it has no user
		}
		*translated = payload[:same]
		return Reply(command, reply)
	})
	return overCBOR(t, client), translated
}

func FuzzRequest(f *testing.F) {
	f.Add(uint32(commandEnroll), []byte("\x00\x00\x00\x00\x0a\x00\x00\x00\x01\x00\x00\x00a\x01\x00\x00\x00b\x01\x00\x00\x00c"))
	f.Add(uint32(commandEnroll), []byte("\x00\x00\x00\x00\x0a\x00\x00\x00\xff\xff\xff\xff"))
	f.Add(uint32(commandVerify), make([]byte, 24))
	f.Add(uint32(commandDeleteUser), make([]byte, 8))
	f.Add(uint32(commandDeleteAllUsers), []byte{})
	f.Fuzz(func(t *testing.T, command uint32, payload []byte) {
		gatekeeper, translated := echo(t)
		_, err := Answer(t.Context(), gatekeeper, command, payload)
		if called := *translated != nil; called != (err == nil) || !bytes.HasPrefix(payload, *translated) {
			t.Fatalf("%x became %x, %v", payload, *translated, err)
		}
		if err != nil {
			return
		}
		for _, altered := range [][]byte{payload[:len(payload)-1], append(payload, 0)} {
			if _, err := Answer(t.Context(), gatekeeper, command, altered); !errors.Is(err, ipc.ErrMalformed) {
				t.Errorf("%x is a request, and %x gives %v", payload, altered, err)
			}
		}
	})
}

func FuzzReply(f *testing.F) {
	f.Add(appendBlob(message(statusOK, 0), make([]byte, handleSize)))
	f.Add(append(appendBlob(message(statusOK, 0), make([]byte, authtoken.Size)), 1))
	f.Add(Refusal(&throttle.WaitError{Left: time.Minute}))
	f.Fuzz(func(t *testing.T, payload []byte) {
		client := peer(t, func(command uint32, _ []byte) []byte { return Reply(command, payload) })
		if _, err := client.enroll(t.Context(), wire.EnrollRequest{}); err == nil && len(payload) != 12+handleSize {
			t.Errorf("%x passed for a handle", payload)
		}
		if _, err := client.verify(t.Context(), wire.VerifyRequest{}); err == nil && len(payload) != 13+authtoken.Size {
			t.Errorf("%x passed for a token", payload)
		}
	})
}

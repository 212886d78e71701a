package gatekeeper

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/internal/testenv/fakestorage"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

func newGatekeeper(policy throttle.Policy) (*gatekeeper, *testenv.Clock, *fakestorage.Files) {
	clock, files := new(testenv.Clock), new(fakestorage.Files)
	return &gatekeeper{
		policy: policy, clock: clock, random: rand.NewChaCha8([32]byte{}), records: records{files}, wrong: map[wire.UID]bool{},
		tokenKey: func(context.Context) (authtoken.Key, error) { return authtoken.Key{1}, nil },
	}, clock, files
}

func enrolled(t testing.TB, g *gatekeeper) (verify func(password string) error) {
	t.Helper()
	reply, err := g.enroll(t.Context(), wire.EnrollRequest{NewPassword: []byte("1234")})
	if err != nil {
		t.Fatal(err)
	}
	return func(password string) error {
		verified, err := g.verify(t.Context(), wire.VerifyRequest{Handle: reply.Handle, Password: []byte(password)})
		if err != nil && verified != (wire.VerifyReply{}) {
			t.Errorf("a token came with the error %v", err)
		}
		return err
	}
}

func failures(t *testing.T, g *gatekeeper) uint32 {
	t.Helper()
	state, err := g.throttle(t.Context(), wire.ThrottleRequest{})
	if err != nil {
		t.Fatal(err)
	}
	return state.Failures
}

func TestNoTokenLeavesIfEitherWriteFails(t *testing.T) {
	for nth, counted := range map[int]uint32{1: 0, 2: 1} {
		g, _, files := newGatekeeper(throttle.Android16())
		verify := enrolled(t, g)
		files.FailWrite = files.Writes + nth
		if err := verify("1234"); !errors.Is(err, testenv.ErrInjected) {
			t.Errorf("write %d failed, and verify gave %v", nth, err)
		}
		if got := failures(t, g); got != counted || g.wrong[0] {
			t.Errorf("write %d failed: %d failures, want %d; taken for wrong: %v", nth, got, counted, g.wrong[0])
		}
	}
}

func TestAnAbsentKeyMintCostsTheRightPasswordNothing(t *testing.T) {
	g, _, _ := newGatekeeper(throttle.Android16())
	verify := enrolled(t, g)
	g.tokenKey = func(context.Context) (authtoken.Key, error) { return authtoken.Key{}, testenv.ErrInjected }
	if err := verify("1234"); !errors.Is(err, testenv.ErrInjected) || failures(t, g) != 0 {
		t.Errorf("got %v and %d failures", err, failures(t, g))
	}
}

func TestAHandleOfAnotherSIDIsNoGuess(t *testing.T) {
	g, _, files := newGatekeeper(throttle.Android16())
	verifyEarlier := enrolled(t, g)
	verify := enrolled(t, g)
	_ = verify("0000")
	writes := files.Writes
	if err := verifyEarlier("1234"); err == nil || failures(t, g) != 1 || files.Writes != writes {
		t.Errorf("got %v, with %d failures and %d writes", err, failures(t, g), files.Writes-writes)
	}
}

func TestOnlyTheWriteThatClearsACountSkipsTheAnchor(t *testing.T) {
	g, _, files := newGatekeeper(throttle.Android16())
	user, err := g.enroll(t.Context(), wire.EnrollRequest{NewPassword: []byte("1234")})
	if err != nil {
		t.Fatal(err)
	}
	_, _ = g.verify(t.Context(), wire.VerifyRequest{Handle: user.Handle, Password: []byte("0000")})
	_, err = g.enroll(t.Context(), wire.EnrollRequest{CurrentHandle: &user.Handle, CurrentPassword: new([]byte("1234")), NewPassword: []byte("5678")})
	if err != nil || files.Writes != 4 || files.Unanchored != 0 {
		t.Errorf("an enrollment, a failure and a change: %d of %d writes were unanchored, %v", files.Unanchored, files.Writes, err)
	}
	_, err = g.verify(t.Context(), wire.VerifyRequest{Handle: user.Handle, Password: []byte("1234")})
	if err != nil || files.Writes != 6 || files.Unanchored != 1 {
		t.Errorf("then a success: %d of %d writes were unanchored, %v", files.Unanchored, files.Writes, err)
	}
}

func TestGuessesAtOnceAreCountedOneByOne(t *testing.T) {
	g, _, files := newGatekeeper(throttle.Android16())
	verify := enrolled(t, g)
	files.ReadDelay = time.Millisecond
	var compared atomic.Int32
	var guessers sync.WaitGroup
	for range 32 {
		guessers.Go(func() {
			if errors.As(verify("0000"), new(*throttle.WrongError)) {
				compared.Add(1)
			}
		})
	}
	guessers.Wait()
	if compared.Load() != 5 {
		t.Errorf("%d guesses were compared before the first wait", compared.Load())
	}
}

func TestASIDIsNeverZero(t *testing.T) {
	g, _, _ := newGatekeeper(throttle.Android16())
	g.random = bytes.NewReader(append(make([]byte, 16), bytes.Repeat([]byte{7}, 16)...))
	if reply, err := g.enroll(t.Context(), wire.EnrollRequest{NewPassword: []byte("x")}); err != nil || reply.SID != 0x0707070707070707 {
		t.Errorf("got SID %#x, %v", reply.SID, err)
	}
}

func TestAnEmptyCurrentHandleIsNoUntrustedEnroll(t *testing.T) {
	g, _, _ := newGatekeeper(throttle.Android16())
	verify := enrolled(t, g)
	if _, err := g.enroll(t.Context(), wire.EnrollRequest{CurrentHandle: &wire.Handle{}, NewPassword: []byte("x")}); err == nil {
		t.Error("it was accepted")
	}
	if err := verify("1234"); err != nil {
		t.Error(err)
	}
}

// The vectors are output of AOSP's C++ GateKeeper.
func TestHandleVectors(t *testing.T) {
	var vectors struct {
		Key     testenv.Hex `json:"password_key"`
		Handles []struct {
			Name             string
			SID              uint64 `json:",string"`
			Salt             uint64 `json:",string"`
			Password, Handle testenv.Hex
		}
	}
	testenv.Vectors(t, "gatekeeper-handles-tokens.json", &vectors)
	for _, v := range vectors.Handles {
		h := handle{sid: authtoken.SID(v.SID), flags: countedInSecureStorage, salt: v.Salt}
		h.signature = h.sign([32]byte(vectors.Key), v.Password)
		if parsed, err := parseHandle(wire.Handle(v.Handle)); err != nil || parsed != h || !bytes.Equal(h.bytes(), v.Handle) {
			t.Errorf("%s: got %x, %v; want %x", v.Name, h.bytes(), err, v.Handle)
		}
	}
}

type traceStep struct {
	Note, Op                     string
	UID                          wire.UID
	Now                          int64       `json:"now_ms"`
	Timeout                      int64       `json:"timeout_ms"`
	CurrentHandle                testenv.Hex `json:"current_handle"`
	CurrentPassword              testenv.Hex `json:"current_password"`
	NewPassword                  testenv.Hex `json:"new_password"`
	Record                       testenv.Hex `json:"record_after"`
	Writes                       int         `json:"record_writes"`
	RNG, Handle, Password, Token testenv.Hex
	Error                        int
}

// The trace is output of AOSP's C++ GateKeeper. We depart from it in that a
// refusal never writes, because a wait is counted from boot.
func TestLegacyTrace(t *testing.T) {
	var trace struct {
		PasswordKey testenv.Hex `json:"password_key"`
		TokenKey    testenv.Hex `json:"auth_token_key"`
		Steps       []traceStep
	}
	testenv.Vectors(t, "gatekeeper-trace-legacy.json", &trace)
	g, clock, files := newGatekeeper(throttle.AndroidLegacy())
	g.passwordKey = [32]byte(trace.PasswordKey)
	g.tokenKey = func(context.Context) (authtoken.Key, error) { return authtoken.Key(trace.TokenKey), nil }
	const retry = 2
	var last, bootedAt int64
	for _, step := range trace.Steps {
		if step.Now < last { // the trace's device notices its reboot at this call
			clock.Reboot()
			bootedAt = step.Now
		}
		last = step.Now
		clock.Uptime = time.Duration(step.Now) * time.Millisecond
		refusedUnseen := step.Error == retry && !bytes.Equal(step.Password, []byte("0000"))
		if refusedUnseen {
			clock.Uptime -= time.Duration(bootedAt) * time.Millisecond
			step.Writes = 0
		}
		before := files.Writes
		got, want, err := replay(t, g, step)
		var timeout int64
		if err != nil {
			timeout, _ = wire.Dialect().Refuse(err).Detail.(int64)
		}
		if (err == nil) != (step.Error == 0) || timeout != step.Timeout || err == nil && !bytes.Equal(got, want) || files.Writes-before != step.Writes {
			t.Errorf("%s: got %x, %v after %d writes; want %+v", step.Note, got, err, files.Writes-before, step)
		}
		if stored, _ := g.records.load(t.Context(), step.UID); len(step.Record) > 0 &&
			(uint64(stored.SID) != binary.LittleEndian.Uint64(step.Record) || stored.State.Failures != binary.LittleEndian.Uint32(step.Record[16:])) {
			t.Errorf("%s: the record is %+v, want %x", step.Note, stored, step.Record)
		}
	}
}

func replay(t *testing.T, g *gatekeeper, step traceStep) (got, want []byte, err error) {
	if step.Op == "verify" {
		reply, err := g.verify(t.Context(), wire.VerifyRequest{UID: step.UID, Handle: wire.Handle(step.Handle), Password: bytes.Clone(step.Password)})
		got, _ = authtoken.Token(reply.Token).MarshalBinary()
		return got, step.Token, err
	}
	g.random = bytes.NewReader(step.RNG)
	request := wire.EnrollRequest{UID: step.UID, NewPassword: step.NewPassword}
	if len(step.CurrentHandle) > 0 {
		request.CurrentHandle, request.CurrentPassword = (*wire.Handle)(&step.CurrentHandle), (*[]byte)(&step.CurrentPassword)
	}
	reply, err := g.enroll(t.Context(), request)
	return reply.Handle, step.Handle, err
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte("\x82\x18\x20\x84\x00\x80\x80\x441234"))
	f.Add(append(append([]byte("\x82\x18\x21\x84\x00\x00\x58\x3a\x02"), make([]byte, 57)...), "\x441234"...))
	f.Add([]byte("\x82\x19\x10\x00\x81\x00"))
	f.Fuzz(func(t *testing.T, request []byte) {
		g, _, _ := newGatekeeper(throttle.Android16())
		enrolled(t, g)
		reply := g.mux().Reply(t.Context(), request)
		if len(reply) < 3 || reply[0] != 0x82 || bytes.HasPrefix(reply, []byte("\x82\x00\x82\x18\x21")) {
			t.Errorf("%x got %x: not a reply, or a token without a handle", request, reply)
		}
	})
}

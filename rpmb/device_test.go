package rpmb

import (
	"bytes"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/swtee/swtee/internal/testenv"
)

type transcriptStep struct {
	Name       string
	Request    []testenv.Hex `json:"request_frames"`
	Replies    int           `json:"response_count"`
	Response   []testenv.Hex `json:"response_frames"`
	SpecResult string        `json:"spec_result"`
	Departure  string
}

// TestTranscript replays exchanges recorded from AOSP's rpmb_dev.
func TestTranscript(t *testing.T) {
	var transcript struct {
		Key       testenv.Hex
		Scenarios []struct {
			Initial struct {
				Blocks  int
				Keyed   bool   `json:"key_programmed"`
				Counter uint32 `json:"write_counter"`
			}
			Steps []transcriptStep
		}
	}
	testenv.Vectors(t, "rpmb-transcript.json", &transcript)
	key := Key(transcript.Key)
	for _, scenario := range transcript.Scenarios {
		device, d := blankDevice(t, scenario.Initial.Blocks)
		if scenario.Initial.Keyed {
			must(t, NewClient(device, key).ProgramKey(t.Context()))
		}
		must(t, device.AdvanceCounter(scenario.Initial.Counter))
		for _, s := range scenario.Steps {
			if s.Name == "read_counter_after_restart" {
				device = open(t, d)
			}
			t.Run(s.Name, func(t *testing.T) { s.check(t, device, key) })
		}
	}
}

func (s transcriptStep) check(t *testing.T, device *Device, key Key) {
	// Our answers where the transcript gives none from the standard.
	want, ours := map[string]Result{
		"program_key_again":             ResultWriteFailure,
		"write_without_result_read":     ResultGeneralFailure,
		"result_read_alone":             ResultOK,
		"unknown_request_type":          ResultGeneralFailure,
		"read_counter_nonzero_address":  ResultOK,
		"write_2_blocks_odd_address":    ResultCounterFailure, // the write without a result read took its value
		"write_block_count_field_wrong": ResultGeneralFailure,
		"write_7_blocks":                ResultOK,
		"read_9_blocks":                 ResultOK,
	}[s.Name]
	if !ours {
		n, err := strconv.ParseUint(s.SpecResult, 0, 16)
		must(t, err)
		want = Result(n)
	}
	request := make([]Frame, len(s.Request))
	for i := range request {
		must(t, request[i].UnmarshalBinary(s.Request[i]))
	}
	reply, err := device.Exchange(t.Context(), request, s.Replies)
	must(t, err)
	got, info := reply[len(reply)-1], device.Info()
	if got.Result != want {
		t.Errorf("got %v, want %v", got.Result, want)
	}
	if s.SpecResult != "" && got.Type != request[0].Type<<8 {
		t.Errorf("got a %v to a %v", got.Type, request[0].Type)
	}
	if got.Type > ResponseProgramKey && key.Verify(reply) != info.KeyProgrammed {
		t.Error("wrong MAC")
	}
	if got.Type == ResponseWrite && (got.Counter != info.Counter || got.Count != 0) {
		t.Errorf("write response has counter %d and count %d", got.Counter, got.Count)
	}
	if s.Departure == "" {
		for i, recorded := range s.Response {
			if diff := cmp.Diff([]byte(recorded), reply[i].appendTo(nil)); diff != "" {
				t.Errorf("frame %d: %s", i, diff)
			}
		}
	}
	if s.Name == "write_block_count_field_wrong" { // rpmb_dev took it: keep in step
		must(t, device.AdvanceCounter(info.Counter+1))
	}
}

func TestFirstFailingCheckWins(t *testing.T) {
	forged := func(frames []Frame) []Frame {
		frames[0].Data[0] ^= 1
		return frames
	}
	mixed := signedWrite(1, 4, Block{}, Block{})
	mixed[1].Address++
	testKey.Sign(mixed[:2])
	for name, tc := range map[string]struct {
		request []Frame
		want    Result
	}{
		"address before count":  {forged(signedWrite(9, MaxBlocks-1, make([]Block, 33)...)), ResultAddressFailure},
		"count before MAC":      {forged(signedWrite(9, 0, make([]Block, 33)...)), ResultGeneralFailure},
		"MAC before counter":    {forged(signedWrite(9, 0, Block{}, Block{})), ResultAuthenticationFailure},
		"replay":                {signedWrite(0, 0, Block{1}), ResultCounterFailure},
		"frames that disagree":  {mixed, ResultGeneralFailure},
		"32 blocks, to the end": {signedWrite(1, MaxBlocks-32, make([]Block, 32)...), ResultOK},
		"2 blocks, unaligned":   {signedWrite(1, 5, Block{}, Block{}), ResultOK},
	} {
		device, _ := blankDevice(t, 1)
		device.image.size = MaxBlocks // spares formatting 16 MiB for each case
		settledClient(t, device)
		counter := uint32(1)
		if tc.want == ResultOK {
			counter++
		}
		if got := send(t, device, tc.request...); got.Result != tc.want || got.Counter != counter {
			t.Errorf("%s: got %v at counter %d, want %v at %d", name, got.Result, got.Counter, tc.want, counter)
		}
	}
}

func TestResultRegisterLastsUntilAnotherRequest(t *testing.T) {
	device, _ := blankDevice(t, 8)
	settledClient(t, device)
	send(t, device, signedWrite(1, 3, Block{1})[0])
	for range 2 {
		if got := send(t, device, Frame{Type: RequestResult}); got.Type != ResponseWrite || got.Result != ResultOK || got.Counter != 2 {
			t.Fatalf("got %v, %v, counter %d", got.Type, got.Result, got.Counter)
		}
	}
	send(t, device, Frame{Type: RequestCounter})
	if got := send(t, device, Frame{Type: RequestResult}); got.Result != ResultGeneralFailure {
		t.Fatalf("after a counter read: %v", got.Result)
	}
}

func TestAdvanceCounterIsForwardOnlyAndDurable(t *testing.T) {
	device, d := blankDevice(t, 8)
	must(t, device.AdvanceCounter(10))
	if device.AdvanceCounter(9) == nil || len(d.pending) != 0 || open(t, d).Info().Counter != 10 {
		t.Fatalf("%+v", device.Info())
	}
}

func TestNames(t *testing.T) {
	for want, got := range map[string]string{
		"result request":                  RequestResult.String(),
		"read response":                   ResponseRead.String(),
		"type 0x0101":                     Type(0x101).String(),
		"write failure (counter expired)": (ResultWriteFailure | ResultExpired).String(),
		"result 0x0008":                   Result(8).String(),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzFrame(f *testing.F) {
	f.Add(signedWrite(1, 2, Block{3})[0].appendTo(nil))
	f.Add([]byte{0})
	f.Fuzz(func(t *testing.T, data []byte) {
		var frame Frame
		if err := frame.UnmarshalBinary(data); (err == nil) != (len(data) == FrameSize) {
			t.Fatalf("%d bytes: %v", len(data), err)
		} else if err != nil {
			return
		}
		again, err := frame.MarshalBinary()
		if err != nil || !bytes.Equal(again[stuffSize:], data[stuffSize:]) {
			t.Fatalf("round trip gave %x, %v", again, err)
		}
	})
}

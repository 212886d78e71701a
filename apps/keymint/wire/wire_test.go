package wire_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

type envelope[Body any] struct {
	Number int64
	Body   Body
}

func reencode[T any](data []byte) ([]byte, error) {
	var value T
	if err := ipc.Unmarshal(data, &value); err != nil {
		return nil, err
	}
	return ipc.Marshal(value)
}

type codec struct {
	code           int32
	request, reply func([]byte) ([]byte, error)
}

func codecOf[Req ipc.Request[Reply], Reply any](r Req) codec {
	return codec{r.Op().Code, reencode[envelope[Req]], reencode[envelope[*envelope[Reply]]]}
}

var codecs = []codec{
	codecOf(wire.GetHardwareInfoRequest{}),
	codecOf(wire.AddRNGEntropyRequest{}),
	codecOf(wire.GenerateKeyRequest{}),
	codecOf(wire.ImportKeyRequest{}),
	codecOf(wire.ImportWrappedKeyRequest{}),
	codecOf(wire.UpgradeKeyRequest{}),
	codecOf(wire.DeleteKeyRequest{}),
	codecOf(wire.DeleteAllKeysRequest{}),
	codecOf(wire.DestroyAttestationIDsRequest{}),
	codecOf(wire.BeginRequest{}),
	codecOf(wire.EarlyBootEndedRequest{}),
	codecOf(wire.ConvertStorageKeyRequest{}),
	codecOf(wire.GetKeyCharacteristicsRequest{}),
	codecOf(wire.UpdateAADRequest{}),
	codecOf(wire.UpdateRequest{}),
	codecOf(wire.FinishRequest{}),
	codecOf(wire.AbortRequest{}),
	codecOf(wire.GetProvisioningInfoRequest{}),
	codecOf(wire.GenerateProvisioningKeyRequest{}),
	codecOf(wire.GenerateCSRRequest{}),
	codecOf(wire.GenerateCSRV2Request{}),
	codecOf(wire.GetSharedSecretParametersRequest{}),
	codecOf(wire.ComputeSharedSecretRequest{}),
	codecOf(wire.GenerateTimeStampRequest{}),
	codecOf(wire.GetRootOfTrustChallengeRequest{}),
	codecOf(wire.GetRootOfTrustRequest{}),
	codecOf(wire.SendRootOfTrustRequest{}),
	codecOf(wire.SetHALInfoRequest{}),
	codecOf(wire.SetBootInfoRequest{}),
	codecOf(wire.SetAttestationIDsRequest{}),
	codecOf(wire.SetHALVersionRequest{}),
	codecOf(wire.SetAdditionalAttestationInfoRequest{}),
}

func reencodeRequest(data []byte) ([]byte, error) {
	var request envelope[ipc.Item]
	if err := ipc.Unmarshal(data, &request); err != nil {
		return nil, err
	}
	for _, c := range codecs {
		if int64(c.code) == request.Number {
			return c.request(data)
		}
	}
	return nil, ipc.ErrUnknownOp
}

type encoded struct{ Hex testenv.Hex }

// vectors were emitted by AOSP's kmr_wire crate.
type vectors struct {
	Ops []struct {
		Name              string
		Opcode            int32
		Request, Response encoded
	}
	Params []struct {
		Name   string
		Tag    wire.Tag
		Number int
		Hex    testenv.Hex
	} `json:"key_params"`
	Errors []struct {
		Name string
		Code wire.Error
		Hex  testenv.Hex
	}
	MACInputs []struct {
		Token encoded
		Input testenv.Hex `json:"mac_input_hex"`
	} `json:"mac_inputs"`
	Cases []struct {
		Name      string
		Accepted  bool
		Request   testenv.Hex `json:"request_hex"`
		Reencoded testenv.Hex `json:"reencoded_hex"`
	} `json:"decode_cases"`
}

func load(t *testing.T) (v vectors) {
	testenv.Vectors(t, "keymint-wire.json", &v)
	return v
}

func roundTrip(t *testing.T, name string, f func([]byte) ([]byte, error), data []byte) {
	t.Helper()
	if got, err := f(data); err != nil || !bytes.Equal(got, data) {
		t.Errorf("%s: got %x, %v; want %x", name, got, err, data)
	}
}

func sameName(ours, theirs string) bool {
	return strings.EqualFold(strings.ReplaceAll(ours, "_", ""), theirs)
}

func TestEveryMessageReencodesAsAOSPWroteIt(t *testing.T) {
	v, seen := load(t), map[int32]bool{}
	for _, op := range v.Ops {
		for _, c := range codecs {
			if c.code == op.Opcode {
				seen[c.code] = true
				roundTrip(t, op.Name+" request", c.request, op.Request.Hex)
				roundTrip(t, op.Name+" reply", c.reply, op.Response.Hex)
			}
		}
	}
	if len(seen) != 32 {
		t.Errorf("checked %d operations, want 32", len(seen))
	}
}

func TestEveryTagMatchesAOSP(t *testing.T) {
	for _, want := range load(t).Params {
		roundTrip(t, want.Name, reencode[wire.Param], want.Hex)
		var p wire.Param
		err := ipc.Unmarshal(want.Hex, &p)
		if tag := p.Tag(); err != nil || tag != want.Tag || int(tag&(1<<28-1)) != want.Number || !sameName(tag.String(), want.Name) || p.Role() == 0 {
			t.Errorf("%s: got %v with role %d, %v", want.Name, p, p.Role(), err)
		}
	}
}

func TestEveryErrorMatchesAOSP(t *testing.T) {
	for _, want := range load(t).Errors {
		if want.Code == 0 {
			continue
		}
		mux := &ipc.Mux{Dialect: wire.Dialect()}
		ipc.Handle(mux, func(context.Context, wire.DeleteAllKeysRequest) (struct{}, error) {
			return struct{}{}, want.Code.With("a cause, which stays off the wire")
		})
		if got := mux.Reply(t.Context(), []byte{0x82, 0x18, 0x18, 0x80}); !bytes.Equal(got, want.Hex) || !sameName(want.Code.Name(), want.Name) {
			t.Errorf("%s: got %x named %s, want %x", want.Name, got, want.Code.Name(), []byte(want.Hex))
		}
	}
}

func TestDecoderAcceptsWhatAOSPAccepts(t *testing.T) {
	for _, c := range load(t).Cases {
		if got, err := reencodeRequest(c.Request); (err == nil) != c.Accepted || !bytes.Equal(got, c.Reencoded) {
			t.Errorf("%s: got %x, %v", c.Name, got, err)
		}
	}
}

func TestAuthTokenConvertsWithItsSigns(t *testing.T) {
	want := load(t).MACInputs[0]
	var decoded wire.AuthToken
	if err := ipc.Unmarshal(want.Token.Hex, &decoded); err != nil {
		t.Fatal(err)
	}
	token, ok := decoded.Token()
	if flat, _ := token.MarshalBinary(); !ok || !bytes.HasPrefix(flat, want.Input) {
		t.Errorf("got %x, want it to start with %x", flat, []byte(want.Input))
	}
	if back, err := ipc.Marshal(*wire.NewAuthToken(token)); err != nil || !bytes.Equal(back, want.Token.Hex) {
		t.Errorf("got %x, %v", back, err)
	}
}

func ExampleParams() {
	params := wire.Params{
		wire.TagAlgorithm.Of(wire.AlgorithmEC),
		wire.TagPurpose.Of(wire.PurposeSign),
		wire.TagUserAuthType.Of(authtoken.Password),
		wire.TagAuthTimeout.Of(30),
		wire.TagApplicationID.Of([]byte("a secret")),
	}
	fmt.Println(params)
	fmt.Println(wire.TagAuthTimeout.Get(params))
	fmt.Println(wire.TagPurpose.Has(params, wire.PurposeAgreeKey))
	// Output:
	// [ALGORITHM=EC PURPOSE=SIGN USER_AUTH_TYPE=1 AUTH_TIMEOUT=30 APPLICATION_ID]
	// 30 true
	// false
}

func FuzzRequest(f *testing.F) {
	for _, seed := range []string{"821180", "82138282821a1000000203821a700001f7f580", "82181a84024080818600010001810040"} {
		data, _ := hex.DecodeString(seed)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if shortest, err := reencodeRequest(data); err == nil {
			roundTrip(t, "the shortest form", reencodeRequest, shortest)
		}
	})
}

package rkp

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

const (
	envelopeVersion = 1
	payloadVersion  = 3
)

// A Request asks a server to certify keys.
type Request struct {
	// UDSCertificates has, for each signer, a chain from its root to the UDS key.
	UDSCertificates map[string][]Bytes
	Chain           Chain
	Challenge       []byte
	Type            string // of certificate: keymint, widevine or rkp-vm
	Device          DeviceInfo
	Keys            []Key

	signed Message // set by Parse
}

type signedData struct {
	_                  struct{} `cbor:",toarray"`
	Challenge, Payload Bytes
}

type payload struct {
	_       struct{} `cbor:",toarray"`
	Version uint64
	Type    string
	Device  DeviceInfo
	Keys    []Key
}

// Sign encodes the request, signed with the private half of its chain's last key.
func (r Request) Sign(private ed25519.PrivateKey) []byte {
	content := Encode(payload{Version: payloadVersion, Type: r.Type, Device: r.Device, Keys: r.Keys})
	signed := Sign(private, Encode(signedData{Challenge: r.Challenge, Payload: content}))
	return Encode([]any{envelopeVersion, r.UDSCertificates, r.Chain.items(), signed})
}

// Parse decodes a request. Believe none of it before [Request.Check].
func Parse(data []byte) (*Request, error) {
	parts, err := splitEnvelope(data)
	if err != nil {
		return nil, err
	}
	r := new(Request)
	if err := decode(parts[1], &r.UDSCertificates); err != nil {
		return nil, fmt.Errorf("the UDS certificates: %w", err)
	}
	if r.Chain, err = parseChain(parts[2]); err != nil {
		return nil, fmt.Errorf("the DICE chain: %w", err)
	}
	if err := r.parseSigned(parts[3]); err != nil {
		return nil, fmt.Errorf("the signed data: %w", err)
	}
	return r, nil
}

// splitEnvelope returns the parts of an AuthenticatedRequest. Android's
// provisioner adds a fifth, which nothing vouches for.
func splitEnvelope(data []byte) (parts []cbor.RawMessage, _ error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("it is larger than %d KiB", MaxSize>>10)
	}
	if len(data) == 0 || majorType(data) != majorArray {
		return nil, errors.New("it is not a CBOR array")
	}
	if err := decode(data, &parts); err != nil {
		return nil, err
	}
	if len(parts) != 4 && len(parts) != 5 {
		return nil, fmt.Errorf("it has %d parts, not 4", len(parts))
	}
	if majorType(parts[0]) == majorArray {
		return nil, errors.New("it has the encrypted format of provisioning versions 1 and 2, and swtee reads version 3")
	}
	var version uint64
	if err := decode(parts[0], &version); err != nil || version != envelopeVersion {
		return nil, fmt.Errorf("its envelope is not of version %d", envelopeVersion)
	}
	return parts, nil
}

func (r *Request) parseSigned(item []byte) error {
	if err := decode(item, &r.signed); err != nil {
		return err
	}
	var signed signedData
	if err := decode(r.signed.Payload, &signed); err != nil {
		return err
	}
	var content payload
	if err := decode(signed.Payload, &content); err != nil {
		return err
	}
	if content.Version != payloadVersion {
		return fmt.Errorf("its payload has version %d, not %d", content.Version, payloadVersion)
	}
	if len(content.Keys) > MaxKeys {
		return fmt.Errorf("it has more than %d keys", MaxKeys)
	}
	r.Challenge, r.Type, r.Device, r.Keys = signed.Challenge, content.Type, content.Device, content.Keys
	return nil
}

// problems gathers what is wrong with a request.
type problems []string

func (p *problems) addf(format string, args ...any) { *p = append(*p, fmt.Sprintf(format, args...)) }

// Check returns all that is wrong with a parsed request. Unless anyMode is set,
// that includes a boot stage whose mode is not normal. Whether the UDS key is a
// real device's is for the caller to know.
func (r *Request) Check(anyMode bool) []string {
	var found problems
	r.Chain.check(&found, anyMode)
	r.checkUDSCertificates(&found)
	if err := r.signed.verify(r.Chain.lastKey()); err != nil {
		found.addf("the signed data: %v", err)
	}
	if len(r.Challenge) > MaxChallenge {
		found.addf("the challenge has %d bytes, and the limit is %d", len(r.Challenge), MaxChallenge)
	}
	if !slices.Contains([]string{"keymint", "widevine", "rkp-vm"}, r.Type) {
		found.addf("the certificate type %.40q is not keymint, widevine or rkp-vm", r.Type)
	}
	r.Device.check(&found, r.Type == "rkp-vm")
	for i, key := range r.Keys {
		key.Private = nil // AOSP's own sample has it here; whoever certifies the key must refuse it
		if _, err := key.Public(); err != nil {
			found.addf("key %d to sign: %v", i+1, err)
		} else if key.TestMark != nil {
			found.addf("key %d to sign is a test key", i+1)
		}
	}
	return found
}

package algorithm

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"io"

	"github.com/swtee/swtee/apps/keymint/internal/certificate"
	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

// On these curves, a key's material is its scalar: big-endian, at full width.
var nistCurves = map[wire.Curve]elliptic.Curve{
	wire.CurveP256: elliptic.P256(),
}

var oidECDSAWithSHA256 = asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 2}

func curveOf(params wire.Params) (elliptic.Curve, error) {
	name, ok := wire.TagECCurve.Get(params)
	if !ok {
		return nil, wire.ErrUnsupportedECCurve.With("none is given")
	}
	curve, ok := nistCurves[name]
	if !ok {
		return nil, wire.ErrUnsupportedECCurve.With("%v", name)
	}
	if bits, ok := wire.TagKeySize.Get(params); ok && int(bits) != curve.Params().BitSize {
		return nil, wire.ErrInvalidArgument.With("a key on %v does not have %d bits", name, bits)
	}
	return curve, nil
}

func generateEC(params wire.Params, random io.Reader) ([]byte, error) {
	curve, err := curveOf(params)
	if err != nil {
		return nil, err
	}
	private, err := ecdsa.GenerateKey(curve, random)
	if err != nil {
		return nil, err
	}
	return private.Bytes()
}

func parseEC(key keyblob.Key) (*ecdsa.PrivateKey, error) {
	curve, err := curveOf(key.Params)
	if err != nil {
		return nil, err
	}
	return ecdsa.ParseRawPrivateKey(curve, key.Material)
}

func ecKeyPair(key keyblob.Key) (KeyPair, error) {
	private, err := parseEC(key)
	if err != nil {
		return KeyPair{}, err
	}
	public, err := x509.MarshalPKIXPublicKey(private.Public())
	return KeyPair{PublicKey: public, Issuer: certificate.Issuer{
		Algorithm: pkix.AlgorithmIdentifier{Algorithm: oidECDSAWithSHA256},
		Sign: func(message []byte) ([]byte, error) {
			digest := sha256.Sum256(message)
			return ecdsa.SignASN1(rand.Reader, private, digest[:])
		},
	}}, err
}

func beginECDSA(r Request) (Operation, wire.Params, error) {
	digest, err := r.digest()
	if err != nil {
		return nil, nil, err
	}
	private, err := parseEC(r.Key)
	if err != nil {
		return nil, nil, err
	}
	signer := ecdsaSigner{private: private, message: &prefix{limit: len(r.Key.Material)}}
	if digest != wire.DigestNone {
		signer.message = digests[digest]()
	}
	return signer, nil, nil
}

type ecdsaSigner struct {
	private *ecdsa.PrivateKey
	message interface {
		io.Writer
		Sum([]byte) []byte
	}
}

func (s ecdsaSigner) Update(input []byte) ([]byte, error) {
	_, err := s.message.Write(input)
	return nil, err
}

func (s ecdsaSigner) Finish([]byte) ([]byte, error) {
	return ecdsa.SignASN1(rand.Reader, s.private, s.message.Sum(nil))
}

// A prefix stands in for a hash when there is none: ECDSA then signs as much of
// the message as fits the curve.
type prefix struct {
	kept  []byte
	limit int
}

func (p *prefix) Write(input []byte) (int, error) {
	p.kept = append(p.kept, input[:min(len(input), p.limit-len(p.kept))]...)
	return len(input), nil
}

func (p *prefix) Sum(b []byte) []byte {
	if len(p.kept) == 0 {
		return append(b, 0) // the same number, in a form that crypto/ecdsa takes
	}
	return append(b, p.kept...)
}

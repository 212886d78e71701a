package conform

import (
	"crypto"
	"crypto/x509"
	"errors"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// keyMintCases has a group for each of VTS's.
func keyMintCases() []Case {
	return slices.Concat(
		deviceCases(), generationCases(), attestationCases(), signingCases(), encryptionCases(),
		importCases(), agreementCases(), lifecycleCases(), authCases(keyMintCase), sharedSecretCases(),
		provisioningCases(keyMintCase), mlDSACases(),
	)
}

// A keyMint is a run with a client of one of the target's KeyMints.
type keyMint struct {
	*run
	client *hal.KeyMint
	dial   ipc.Dialer
}

func keyMintCase(name string, check func(keyMint)) Case {
	return Case{"keymint/" + name, func(r *run) { check(keyMint{r, r.keyMint(), r.KeyMint}) }}
}

// refusedAny fails the case unless KeyMint itself refused the step, with one of
// the codes if any are given.
func (k keyMint) refusedAny(step string, err error, codes ...wire.Error) {
	code, refused := errors.AsType[wire.Error](err)
	k.expect(refused && code != wire.ErrSecureHWCommunicationFailed, "%s: got %s, want a refusal", step, describe(err))
	k.expect(len(codes) == 0 || slices.Contains(codes, code), "%s: got %v, want one of %v", step, err, codes)
}

// A key is deleted when its case ends.
type key struct {
	keyMint
	wire.CreatedKey
}

// optional are the refusals by which a KeyMint says that it lacks a feature.
var optional = []wire.Error{wire.ErrRollbackResistanceUnavailable, wire.ErrAttestationKeysNotProvisioned}

func (k keyMint) keep(created wire.CreatedKey, err error) (key, error) {
	if err == nil {
		k.cleanup(func() { _ = k.client.DeleteKey(k.ctx, created.Blob) }) // not every KeyMint can
	}
	if code, _ := errors.AsType[wire.Error](err); slices.Contains(optional, code) {
		k.skipf("the target answers %s", code.Name())
	}
	return key{k, created}, err
}

func (k keyMint) tryGenerate(params wire.Params) (key, error) {
	return k.keep(k.client.GenerateKey(k.ctx, params, nil))
}

func (k keyMint) generate(params wire.Params) key {
	made, err := k.tryGenerate(params)
	switch {
	case errors.Is(err, wire.ErrUnsupportedKeySize) && wire.TagKeySize.Has(params, quickRSABits):
		return k.generate(with(params, wire.TagKeySize.Of(2048)))
	case errors.Is(err, wire.ErrUnsupportedECCurve) && wire.TagECCurve.Has(params, wire.Curve25519):
		k.skipf("the target lacks curve 25519, which came with KeyMint 2")
	}
	k.expect(err == nil, "generating %v: %v", params, err)
	return made
}

func (k keyMint) tryImport(params wire.Params, format wire.KeyFormat, data []byte) (key, error) {
	return k.keep(k.client.ImportKey(k.ctx, params, format, data, nil))
}

func (k keyMint) importRaw(params wire.Params, data []byte) key {
	made, err := k.tryImport(without(params, wire.TagKeySize), wire.FormatRaw, data)
	k.ok("importing", err)
	return made
}

// enforced returns what the key's secure level answers for.
func (k key) enforced() (params wire.Params) {
	for _, level := range k.Characteristics {
		if level.Level != wire.LevelKeystore {
			params = append(params, level.Params...)
		}
	}
	return params
}

func (k key) certificate(n int) *x509.Certificate {
	k.expect(n < len(k.Certificates), "the key has only %d certificates", len(k.Certificates))
	parsed, err := x509.ParseCertificate(k.Certificates[n].DER)
	k.ok("parsing a certificate", err)
	return parsed
}

func publicKey[T crypto.PublicKey](k key) T {
	parsed, err := x509.ParsePKIXPublicKey(k.certificate(0).RawSubjectPublicKeyInfo)
	k.ok("parsing the public key", err)
	public, ok := parsed.(T)
	k.expect(ok, "the certificate holds a %T, not a %T", parsed, public)
	return public
}

func (k key) beginWith(token authtoken.Token, purpose wire.Purpose, params wire.Params) (*hal.Operation, error) {
	op, err := k.client.Begin(k.ctx, purpose, k.Blob, params, token)
	if err == nil {
		k.cleanup(func() { _ = op.Abort(k.ctx) }) // it has usually ended
	}
	return op, err
}

func (k key) begin(purpose wire.Purpose, params wire.Params) *hal.Operation {
	op, err := k.beginWith(authtoken.Token{}, purpose, params)
	k.expect(err == nil, "beginning to %v with %v: %v", purpose, params, err)
	return op
}

func (k key) try(purpose wire.Purpose, params wire.Params, input []byte) ([]byte, error) {
	op, err := k.beginWith(authtoken.Token{}, purpose, params)
	if err != nil {
		return nil, err
	}
	return op.Finish(k.ctx, input, nil, authtoken.Token{})
}

func (k key) use(purpose wire.Purpose, params wire.Params, input []byte) []byte {
	output, err := k.try(purpose, params, input)
	k.expect(err == nil, "%v with %v: %v", purpose, params, err)
	return output
}

// refuses fails the case unless the use is refused, at begin or at finish.
func (k key) refuses(what string, purpose wire.Purpose, params wire.Params, input []byte, codes ...wire.Error) {
	_, err := k.try(purpose, params, input)
	k.refusedAny(what, err, codes...)
}

// stream feeds an operation in pieces, and finishes it.
func (k key) stream(op *hal.Operation, input []byte, piece int) (output []byte) {
	for part := range slices.Chunk(input, piece) {
		more, err := op.Update(k.ctx, part, authtoken.Token{})
		k.ok("update", err)
		output = append(output, more...)
	}
	rest, err := op.Finish(k.ctx, nil, nil, authtoken.Token{})
	k.ok("finish", err)
	return append(output, rest...)
}

package ta_test

import (
	"context"
	"crypto/x509"
	"errors"
	"reflect"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/securestorage"
)

func TestGenerateRefuses(t *testing.T) {
	d := booted(t)
	for _, c := range []struct {
		params wire.Params
		want   wire.Error
	}{
		{nil, wire.ErrUnsupportedAlgorithm},
		{with(gcmKey.key, wire.TagKeySize.Of(64)), wire.ErrUnsupportedKeySize},
		{without(gcmKey.key, wire.TagMinMACLength), wire.ErrMissingMinMACLength},
		{with(gcmKey.key, wire.TagMinMACLength.Of(88)), wire.ErrUnsupportedMinMACLength},
		{with(hmacKey.key, wire.TagKeySize.Of(1032)), wire.ErrUnsupportedKeySize},
		{with(hmacKey.key, wire.TagDigest.Of(wire.DigestNone)), wire.ErrUnsupportedDigest},
		{without(ecKey.key, wire.TagECCurve), wire.ErrUnsupportedKeySize},
		{with(without(ecKey.key, wire.TagPurpose), wire.TagECCurve.Of(wire.Curve25519)), wire.ErrIncompatiblePurpose},
		{with(ecKey.key, wire.TagKeySize.Of(384)), wire.ErrInvalidArgument},
		{without(ecKey.key, wire.TagCertificateNotBefore), wire.ErrMissingNotBefore},
		{without(ecKey.key, wire.TagCertificateNotAfter), wire.ErrMissingNotAfter},
		{with(ecKey.key, wire.TagCertificateNotAfter.Of(1<<62)), wire.ErrInvalidArgument},
		{with(ecKey.key, wire.TagCertificateSubject.Of([]byte("CN=x"))), wire.ErrInvalidArgument},
		{slices.Concat(ecKey.key, wire.Params{wire.TagPurpose.Of(wire.PurposeAttestKey)}), wire.ErrIncompatiblePurpose},
		{slices.Concat(hmacKey.key, wire.Params{wire.TagKeySize.Of(64)}), wire.ErrInvalidTag},
		{slices.Repeat(wire.Params{wire.TagUserSecureID.Of(1)}, 257), wire.ErrInvalidInputLength},
		{with(hmacKey.key, wire.TagOSVersion.Of(1)), wire.ErrInvalidTag},
		{with(hmacKey.key, wire.TagRootOfTrust.Of(nil)), wire.ErrInvalidTag},
		{with(hmacKey.key, wire.TagTrustedUserPresenceRequired.Set()), wire.ErrUnsupportedTag},
		{with(hmacKey.key, wire.TagStorageKey.Set()), wire.ErrStorageKeyUnsupported},
	} {
		if err := try(d, wire.GenerateKeyRequest{Params: c.params}); !errors.Is(err, c.want) {
			t.Errorf("%v: got %v, want %v", c.params, err, c.want)
		}
	}
}

func TestBeginRefuses(t *testing.T) {
	d, md5 := booted(t), wire.TagDigest.Of(wire.DigestMD5)
	for _, c := range []struct {
		kind
		want wire.Error
	}{
		{kind{ecKey.key, ecKey.use, wire.PurposeVerify}, wire.ErrUnsupportedPurpose},
		{kind{ecKey.key, nil, wire.PurposeSign}, wire.ErrUnsupportedDigest},
		{kind{ecKey.key, wire.Params{wire.TagDigest.Of(wire.DigestNone)}, wire.PurposeSign}, wire.ErrIncompatibleDigest},
		{kind{with(ecKey.key, md5), wire.Params{md5}, wire.PurposeSign}, wire.ErrUnsupportedDigest},
		{kind{with(ecKey.key, wire.TagPurpose.Of(wire.PurposeAgreeKey)), wire.Params{md5}, wire.PurposeAgreeKey}, wire.ErrIncompatibleDigest},
		{kind{rsaKey(wire.PurposeDecrypt), wire.Params{wire.TagPadding.Of(wire.PaddingNone), md5}, wire.PurposeDecrypt}, wire.ErrIncompatibleDigest},
		{kind{gcmKey.key, with(gcmKey.use, md5), wire.PurposeEncrypt}, wire.ErrInvalidTag},
		{kind{hmacKey.key, with(hmacKey.use, wire.TagPadding.Of(wire.PaddingPKCS7)), wire.PurposeSign}, wire.ErrInvalidTag},
		{kind{hmacKey.key, hmacKey.use, wire.PurposeVerify}, wire.ErrIncompatiblePurpose},
		{kind{hmacKey.key, nil, wire.PurposeSign}, wire.ErrMissingMACLength},
		{kind{hmacKey.key, wire.Params{wire.TagMACLength.Of(264)}, wire.PurposeSign}, wire.ErrUnsupportedMACLength},
		{kind{hmacKey.key, wire.Params{wire.TagMACLength.Of(120)}, wire.PurposeSign}, wire.ErrInvalidMACLength},
		{kind{with(hmacKey.key, wire.TagBootloaderOnly.Set()), hmacKey.use, wire.PurposeSign}, wire.ErrInvalidKeyBlob},
		{kind{gcmKey.key, with(gcmKey.use, wire.TagBlockMode.Of(wire.BlockModeECB)), wire.PurposeEncrypt}, wire.ErrIncompatibleBlockMode},
		{kind{gcmKey.key, with(gcmKey.use, wire.TagPadding.Of(wire.PaddingPKCS7)), wire.PurposeEncrypt}, wire.ErrIncompatiblePaddingMode},
		{kind{gcmKey.key, with(gcmKey.use, wire.TagNonce.Of(make([]byte, 12))), wire.PurposeEncrypt}, wire.ErrCallerNonceProhibited},
		{kind{with(gcmKey.key, wire.TagCallerNonce.Set()), with(gcmKey.use, wire.TagNonce.Of(nil)), wire.PurposeEncrypt}, wire.ErrInvalidNonce},
		{kind{with(gcmKey.key, wire.TagPurpose.Of(wire.PurposeDecrypt)), gcmKey.use, wire.PurposeDecrypt}, wire.ErrMissingNonce},
	} {
		if err := try(d, d.generate(c.kind)); !errors.Is(err, c.want) {
			t.Errorf("%v: got %v, want %v", c.kind, err, c.want)
		}
	}
}

func rsaKey(purpose wire.Purpose) wire.Params {
	return append(with(with(without(ecKey.key, wire.TagECCurve), wire.TagAlgorithm.Of(wire.AlgorithmRSA)), wire.TagPurpose.Of(purpose)),
		wire.TagKeySize.Of(1024), wire.TagRSAPublicExponent.Of(65537), wire.TagDigest.Of(wire.DigestSHA1),
		wire.TagPadding.Of(wire.PaddingNone), wire.TagPadding.Of(wire.PaddingPKCS1Encrypt), wire.TagPadding.Of(wire.PaddingOAEP))
}

func TestOnlyOAEPWithSHA256Unwraps(t *testing.T) {
	d := booted(t)
	description, err := wire.DescribeKey(wire.FormatRaw, gcmKey.key)
	d.expect("describing", err, nil)
	wrapped, err := wire.WrappedKey{TransportKey: make([]byte, 128), Nonce: make([]byte, 12), Description: description, Tag: make([]byte, 16)}.MarshalBinary()
	d.expect("encoding", err, nil)
	request := wire.ImportWrappedKeyRequest{Wrapped: wrapped, WrappingBlob: d.generate(kind{key: rsaKey(wire.PurposeWrapKey)}).Blob, MaskingKey: make([]byte, 32)}
	for _, c := range []struct {
		padding wire.Padding
		digest  wire.Digest
		want    wire.Error
	}{
		{wire.PaddingNone, wire.DigestSHA256, wire.ErrIncompatiblePaddingMode},
		{wire.PaddingPKCS1Encrypt, wire.DigestSHA256, wire.ErrIncompatiblePaddingMode},
		{wire.PaddingOAEP, wire.DigestSHA1, wire.ErrIncompatibleDigest},
		{wire.PaddingOAEP, wire.DigestSHA256, wire.ErrVerificationFailed}, // it gets as far as decrypting
	} {
		request.Params = wire.Params{wire.TagPadding.Of(c.padding), wire.TagDigest.Of(c.digest)}
		d.expect(c.padding.String(), try(d, request), c.want)
	}
}

func TestImportJudgesTheMaterialBeforeTheClaimedSize(t *testing.T) {
	d := booted(t)
	for size, want := range map[int]error{15: wire.ErrUnsupportedKeySize, 16: wire.ErrImportParameterMismatch, 32: nil} {
		d.expect("importing", try(d, wire.ImportKeyRequest{Params: gcmKey.key, Format: wire.FormatRaw, Data: make([]byte, size)}), want)
	}
}

func TestAssociatedDataIsForGCMBeforeAnyUpdate(t *testing.T) {
	d := booted(t)
	d.expect("HMAC", try(d, wire.UpdateAADRequest{Handle: must(d, d.generate(hmacKey)).Value.Handle}), wire.ErrInvalidTag)
	handle := must(d, d.generate(gcmKey)).Value.Handle
	must(d, wire.UpdateAADRequest{Handle: handle})
	must(d, wire.UpdateRequest{Handle: handle})
	d.expect("after an empty update", try(d, wire.UpdateAADRequest{Handle: handle}), wire.ErrInvalidTag)
}

func TestEveryListThatOpensABlobIsChecked(t *testing.T) {
	d := booted(t)
	blob := d.generate(kind{key: with(ecKey.key, wire.TagPurpose.Of(wire.PurposeAttestKey))}).Blob
	twice := wire.Params{wire.TagApplicationID.Of(nil), wire.TagApplicationID.Of([]byte("other"))}
	d.expect("begin", try(d, wire.BeginRequest{Blob: blob, Params: twice}), wire.ErrInvalidTag)
	d.expect("upgrade", try(d, wire.UpgradeKeyRequest{Blob: blob, Params: twice}), wire.ErrInvalidTag)
	d.expect("attest", try(d, wire.GenerateKeyRequest{
		Params:         append(with(ecKey.key, wire.TagAttestationChallenge.Of(nil)), wire.TagAttestationApplicationID.Of(nil)),
		AttestationKey: &wire.AttestationKey{Blob: blob, Params: twice},
	}), wire.ErrInvalidTag)
}

func TestDeviceUniqueAttestationIsRefusedWithAnAttestKeyToo(t *testing.T) {
	d := booted(t)
	signer := d.generate(kind{key: with(ecKey.key, wire.TagPurpose.Of(wire.PurposeAttestKey))}).Blob
	d.expect("attesting", try(d, wire.GenerateKeyRequest{
		Params: slices.Concat(ecKey.key, wire.Params{
			wire.TagAttestationChallenge.Of(nil), wire.TagAttestationApplicationID.Of(nil), wire.TagDeviceUniqueAttestation.Set(),
		}),
		AttestationKey: &wire.AttestationKey{Blob: signer, IssuerSubject: []byte{0x30, 0}},
	}), wire.ErrInvalidArgument)
}

func TestLeafDescribesTheKey(t *testing.T) {
	params := with(ecKey.key, wire.TagCertificateSerial.Of([]byte{0x80, 1}))
	leaf, err := x509.ParseCertificate(must(booted(t), wire.GenerateKeyRequest{Params: params}).Value.Certificates[0].DER)
	if err != nil {
		t.Fatal(err)
	}
	if leaf.Subject.CommonName != "Android Keystore Key" || leaf.SerialNumber.Int64() != 0x8001 ||
		leaf.KeyUsage != x509.KeyUsageDigitalSignature || leaf.NotAfter.Year() != 9999 || leaf.IsCA {
		t.Errorf("got %+v", leaf)
	}
	if err := leaf.CheckSignature(leaf.SignatureAlgorithm, leaf.RawTBSCertificate, leaf.Signature); err != nil {
		t.Error(err)
	}
}

func TestBlobIsBoundToApplicationAndRootOfTrust(t *testing.T) {
	d := booted(t)
	id, data := []byte("id"), []byte("data")
	params := slices.Concat(hmacKey.key, wire.Params{wire.TagApplicationID.Of(id), wire.TagApplicationData.Of(data)})
	created := must(d, wire.GenerateKeyRequest{Params: params}).Value
	ask := wire.GetKeyCharacteristicsRequest{Blob: created.Blob, ApplicationID: id, ApplicationData: data}
	if got := must(d, ask).Value; !reflect.DeepEqual(got, created.Characteristics) {
		t.Errorf("got %v, want %v", got, created.Characteristics)
	}
	d.expect("no data", try(d, wire.GetKeyCharacteristicsRequest{Blob: ask.Blob, ApplicationID: id}), wire.ErrInvalidKeyBlob)
	d.expect("no ID", try(d, wire.GetKeyCharacteristicsRequest{Blob: ask.Blob, ApplicationData: data}), wire.ErrInvalidKeyBlob)

	for _, c := range []struct {
		name   string
		change func(*wire.SetBootInfoRequest)
		want   error
	}{
		{"boot hash", func(b *wire.SetBootInfoRequest) { b.BootHash = []byte("new") }, nil},
		{"boot key", func(b *wire.SetBootInfoRequest) { b.BootKey = nil }, wire.ErrInvalidKeyBlob},
		{"unlocked", func(b *wire.SetBootInfoRequest) { b.Locked = false }, wire.ErrInvalidKeyBlob},
		{"unverified", func(b *wire.SetBootInfoRequest) { b.State = wire.BootUnverified }, wire.ErrInvalidKeyBlob},
		{"update", func(b *wire.SetBootInfoRequest) { b.BootPatchlevel++ }, wire.ErrKeyRequiresUpgrade},
		{"rollback", func(b *wire.SetBootInfoRequest) { b.BootPatchlevel-- }, wire.ErrInvalidKeyBlob},
		{"factory reset", func(*wire.SetBootInfoRequest) { clear(d.files) }, wire.ErrInvalidKeyBlob},
	} {
		info := bootInfo
		c.change(&info)
		d.reboot()
		must(d, info)
		must(d, halInfo)
		d.expect(c.name, try(d, ask), c.want)
	}
}

func TestNoKeyIsMadeUntilItsSecretIsDurable(t *testing.T) {
	d := booted(t)
	d.writeErr = securestorage.ErrUnavailable
	d.expect("storage down", try(d, wire.GenerateKeyRequest{Params: hmacKey.key}), wire.ErrSecureHWCommunicationFailed)
	d.writeErr = nil
	begin := d.generate(hmacKey)
	d.restart()
	must(d, begin)

	calls := d.storageCalls
	must(d, wire.FinishRequest{Handle: must(d, begin).Value.Handle})
	if d.storageCalls != calls {
		t.Error("using a key went to storage")
	}
	for _, file := range d.files {
		file[0]++
	}
	d.restart()
	d.expect("a newer format", try(d, begin), wire.ErrVersionMismatch)
}

func TestOperationsEndWithTheirChannel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := booted(t)
		begin := d.generate(hmacKey)
		channel, hangUp := context.WithCancel(t.Context())
		var last wire.Handle
		for range 32 {
			begun, err := callOn(channel, d, begin)
			d.expect("filling the table", err, nil)
			last = begun.Value.Handle
		}
		d.expect("the 33rd", try(d, begin), wire.ErrTooManyOperations)
		must(d, wire.UpdateRequest{Handle: last}) // from another channel
		hangUp()
		synctest.Wait()
		d.expect("after the hang-up", try(d, wire.AbortRequest{Handle: last}), wire.ErrInvalidOperationHandle)
		for range 32 {
			must(d, begin)
		}
	})
}

func TestAnOperationFinishesOnce(t *testing.T) {
	d := booted(t)
	finish := wire.FinishRequest{Handle: must(d, d.generate(ecKey)).Value.Handle}
	var finished atomic.Int32
	var callers sync.WaitGroup
	for range 8 * runtime.NumCPU() {
		callers.Go(func() {
			if try(d, finish) == nil {
				finished.Add(1)
			}
		})
	}
	callers.Wait()
	if got := finished.Load(); got != 1 {
		t.Errorf("finished %d times", got)
	}
}

func FuzzReply(f *testing.F) {
	for _, k := range []kind{hmacKey, gcmKey, ecKey} {
		request := wire.GenerateKeyRequest{Params: k.key}
		f.Add(encode(envelope[any]{request.Op().Code, request}))
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		if _, err := decode[struct{}](booted(t).mux.Reply(t.Context(), request)); errors.Is(err, wire.ErrUnknown) {
			t.Errorf("%x has no error code of its own", request)
		}
	})
}

func BenchmarkBeginToFinish(b *testing.B) {
	for name, k := range map[string]kind{"HMAC": hmacKey, "AES-GCM": gcmKey, "P-256": ecKey} {
		b.Run(name, func(b *testing.B) {
			d, input := booted(b), make([]byte, 1024)
			begin := d.generate(k)
			for b.Loop() {
				must(d, wire.FinishRequest{Handle: must(d, begin).Value.Handle, Input: &input})
			}
		})
	}
}

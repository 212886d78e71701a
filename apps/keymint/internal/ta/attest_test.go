package ta_test

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/authtoken"
)

var (
	challenged = slices.Concat(ecKey.key, wire.Params{
		wire.TagAttestationChallenge.Of([]byte("challenge")), wire.TagAttestationApplicationID.Of([]byte("app")),
	})
	ids = wire.SetAttestationIDsRequest{IDs: wire.AttestationIDs{Brand: []byte("brand"), SecondIMEI: []byte("2")}}
)

func (d *device) create(params wire.Params, signer *wire.AttestationKey) (wire.CreatedKey, *x509.Certificate) {
	d.Helper()
	created := must(d, wire.GenerateKeyRequest{Params: params, AttestationKey: signer}).Value
	leaf, err := x509.ParseCertificate(created.Certificates[0].DER)
	d.expect("the leaf", err, nil)
	return created, leaf
}

func (d *device) pemFile(chain ...wire.Certificate) string {
	var text []byte
	for _, certificate := range chain {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.DER})...)
	}
	path := filepath.Join(d.TempDir(), "chain.pem")
	d.expect("writing the chain", os.WriteFile(path, text, 0o600), nil)
	return path
}

func (d *device) tool(name string, args ...string) string {
	d.Helper()
	out, err := exec.Command(testenv.Need(d, name), args...).CombinedOutput()
	if err != nil {
		d.Fatalf("%s: %v\n%s", name, err, out)
	}
	return string(out)
}

func TestOpenSSLVerifiesChainsOfEveryKind(t *testing.T) {
	d := booted(t)
	rsaKey := slices.Concat(without(with(challenged, wire.TagAlgorithm.Of(wire.AlgorithmRSA)), wire.TagECCurve),
		wire.Params{wire.TagKeySize.Of(2048), wire.TagRSAPublicExponent.Of(65537)})
	edKey := with(challenged, wire.TagECCurve.Of(wire.Curve25519))
	for _, params := range []wire.Params{challenged, rsaKey, edKey} {
		// Self-signed.
		created, _ := d.create(without(params, wire.TagAttestationChallenge), nil)
		own := d.pemFile(created.Certificates...)
		d.tool("openssl", "verify", "-check_ss_sig", "-partial_chain", "-CAfile", own, own)

		// The root, the batch key, an ATTEST_KEY of this kind, and an X25519 key.
		signer, certificate := d.create(with(params, wire.TagPurpose.Of(wire.PurposeAttestKey)), nil)
		other := []byte("\x30\x0f\x31\x0d\x30\x0b\x06\x03\x55\x04\x03\x0c\x04leaf") // CN=leaf
		created, _ = d.create(with(with(edKey, wire.TagPurpose.Of(wire.PurposeAgreeKey)), wire.TagCertificateSubject.Of(other)),
			&wire.AttestationKey{Blob: signer.Blob, IssuerSubject: certificate.RawSubject})
		d.tool("openssl", "verify", "-check_ss_sig", "-CAfile", d.pemFile(signer.Certificates[2]),
			"-untrusted", d.pemFile(signer.Certificates[:2]...), d.pemFile(created.Certificates...))
	}
}

// The script checks the chain and the challenge with the android_key_attestation
// gem, and prints each field as OpenSSL's ASN.1 parser reads it.
const rubyVerifier = `
require "android_key_attestation"
chain = OpenSSL::X509::Certificate.load_file(ARGV[0])
statement = AndroidKeyAttestation::Statement.new(*chain)
statement.verify_challenge("challenge")
statement.verify_certificate_chain(root_certificates: [chain.last])
puts [statement.attestation_version, statement.attestation_security_level, statement.keymaster_version,
  statement.keymaster_security_level, statement.unique_id.size, statement.tee_enforced.purpose, statement.tee_enforced.origin].join(" ")
def show(node)
  inner = node.value.is_a?(Array) ? node.value.map { |child| show(child) }.join(",") : node.value
  "#{node.class.name.split("::").last}(#{inner})"
end
[statement.software_enforced, statement.tee_enforced].each do |list|
  puts list.send(:sequence).map { |field| "#{field.tag}=#{show(field.value[0])}" }.join(" ")
end
`

func TestAParserThatIsNotOursReadsTheAttestation(t *testing.T) {
	if exec.Command(testenv.Need(t, "ruby"), "-e", `require "android_key_attestation"`).Run() != nil {
		testenv.Missing(t, "ruby-android-key-attestation is not installed; scripts/test installs it")
	}
	d := booted(t)
	must(d, ids)
	must(d, wire.SetAdditionalAttestationInfoRequest{Params: wire.Params{wire.TagModuleHash.Of([]byte("modules"))}})
	created, leaf := d.create(slices.Concat(challenged, wire.Params{
		wire.TagDigest.Of(wire.DigestNone), wire.TagUserSecureID.Of(alice), wire.TagUserAuthType.Of(authtoken.Any), rollbackResistant,
		wire.TagAttestationIDSecondIMEI.Of([]byte("2")), wire.TagAttestationIDBrand.Of([]byte("brand")), wire.TagUserID.Of(10),
		wire.TagUsageCountLimit.Of(3), wire.TagUnlockedDeviceRequired.Set(), wire.TagIncludeUniqueID.Set(), wire.TagCreationDatetime.Of(1750000000000),
	}), nil)
	want := strings.Join([]string{
		"400 trusted_environment 400 trusted_environment 16 sign generated",
		"405=Integer(3) 509=Null() 701=Integer(1750000000000) 709=OctetString(app) 724=OctetString(modules)",
		"1=Set(Integer(2)) 2=Integer(3) 5=Set(Integer(0),Integer(4)) 10=Integer(1) 303=Null() 504=Integer(4294967295) 702=Integer(0) " +
			"704=Sequence(OctetString(key),Boolean(true),Enumerated(0),OctetString()) 705=Integer(160000) 706=Integer(202506) " +
			"710=OctetString(brand) 718=Integer(20250605) 719=Integer(20250601) 723=OctetString(2)",
	}, "\n") + "\n"
	if got := d.tool("ruby", "-e", rubyVerifier, d.pemFile(created.Certificates...)); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}

	parsed, err := wire.ParseAttestation(leaf)
	d.expect("our own parser", err, nil)
	again, err := parsed.Extension()
	if err != nil || !bytes.Contains(leaf.Raw, again.Value) {
		t.Errorf("our own parser lost something: %+v, %v", parsed, err)
	}
}

// Verifiers pin the root, so it must be the same in every release too.
func TestTheRootSaysSimulatorAndNeverChanges(t *testing.T) {
	d := booted(t)
	first, _ := d.create(challenged, nil)
	must(d, wire.DeleteAllKeysRequest{})
	d.update()
	second, _ := d.create(challenged, nil)
	if !reflect.DeepEqual(first.Certificates[1:], second.Certificates[1:]) {
		t.Error("the chain changed")
	}
	root, err := x509.ParseCertificate(first.Certificates[2].DER)
	d.expect("the root", err, nil)
	const pinned = "25e548748acb6f8069b8e81bba97d8ec63cd49dd324afc6dbcb882189f13e764"
	if got := fmt.Sprintf("%x", sha256.Sum256(root.Raw)); got != pinned || !strings.Contains(root.Subject.CommonName, "simulator") {
		t.Errorf("got %v with the digest %s", root.Subject, got)
	}
}

func TestAttestationIDsLastABootAndTheirDestructionForGood(t *testing.T) {
	d := booted(t)
	attest := func(brand string) error {
		return try(d, wire.GenerateKeyRequest{Params: with(challenged, wire.TagAttestationIDBrand.Of([]byte(brand)))})
	}
	d.expect("none", attest("brand"), wire.ErrCannotAttestIDs)
	must(d, ids)
	d.restart()
	must(d, wire.SetAttestationIDsRequest{IDs: wire.AttestationIDs{Brand: []byte("other")}})
	d.expect("the first", attest("brand"), nil)
	d.expect("the second", attest("other"), wire.ErrCannotAttestIDs)

	d.update()
	d.expect("the last boot's", attest("brand"), wire.ErrCannotAttestIDs)
	must(d, wire.EarlyBootEndedRequest{})
	d.expect("too late", try(d, ids), wire.ErrEarlyBootEnded)

	must(d, wire.DestroyAttestationIDsRequest{})
	d.update()
	must(d, ids)
	d.expect("destroyed", attest("brand"), wire.ErrCannotAttestIDs)
}

func TestAnAttestKeyKeepsItsOwnRestrictions(t *testing.T) {
	d := booted(t)
	for _, c := range []struct {
		extra wire.Params
		want  []error
	}{
		{boundForThreeSeconds, []error{wire.ErrKeyUserNotAuthenticated}},
		{boundToUsers, []error{wire.ErrKeyUserNotAuthenticated}},
		{wire.Params{wire.TagTrustedConfirmationRequired.Set()}, []error{wire.ErrNoUserConfirmation}},
		{wire.Params{singleUse}, []error{nil, wire.ErrInvalidKeyBlob}},
		{wire.Params{wire.TagMaxUsesPerBoot.Of(1)}, []error{nil, wire.ErrKeyMaxOpsExceeded}},
	} {
		signer, leaf := d.create(slices.Concat(with(ecKey.key, wire.TagPurpose.Of(wire.PurposeAttestKey)), c.extra), nil)
		for _, want := range c.want {
			d.expect(fmt.Sprint(c.extra), try(d, wire.GenerateKeyRequest{
				Params: challenged, AttestationKey: &wire.AttestationKey{Blob: signer.Blob, IssuerSubject: leaf.RawSubject},
			}), want)
		}
	}
}

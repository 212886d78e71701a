package main

import (
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

// A workshop is a directory in which real tools write key files, beside a running device.
type workshop struct{ dir string }

// newWorkshop starts with a key of each algorithm, a certificate, and a passphrase in pass.
func newWorkshop(t *testing.T, tools ...string) workshop {
	for _, tool := range append(tools, "openssl") {
		testenv.Need(t, tool)
	}
	t.Parallel()
	w := workshop{t.TempDir()}
	serve(t, filepath.Join(w.dir, "state"))
	w.run(t, `echo 'open sesame' >pass; echo message >message
		openssl genrsa -out rsa 2048; openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out ec
		openssl genpkey -algorithm ed25519 -out ed25519; openssl genpkey -algorithm x25519 -out x25519
		openssl req -x509 -key ec -subj /CN=ec -out ec.crt; openssl req -x509 -key rsa -subj /CN=rsa -out rsa.crt`)
	return w
}

func (w workshop) try(script string) (stdout, stderr string, _ error) {
	shell := exec.Command("setsid", "-w", "bash", "-e", "-o", "pipefail", "-c", script) // with no terminal to ask on
	shell.Dir = w.dir
	shell.Env = append(os.Environ(), "PATH="+filepath.Dir(binary)+":"+os.Getenv("PATH"), "SWTEE_STATE="+filepath.Join(w.dir, "state"))
	var complaints strings.Builder
	shell.Stderr = &complaints
	out, err := shell.Output()
	return string(out), complaints.String(), err
}

func (w workshop) run(t *testing.T, script string) string {
	t.Helper()
	stdout, stderr, err := w.try(script)
	if err != nil {
		t.Fatalf("%s\n%v: %s", script, err, stderr)
	}
	return stdout
}

// A keyCase's script writes the file k. The public key is that which openssl finds in
// the file source, which for most is k itself.
type keyCase struct{ name, script, source string }

func (w workshop) importEach(t *testing.T, cases []keyCase) {
	for i, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			w.run(t, "rm -f k k.pub; "+c.script)
			got := w.run(t, fmt.Sprintf("swtee key import %d --in k --passphrase-file pass >&2; swtee key public %[1]d", i))
			if want := w.run(t, "openssl pkey -passin file:pass -pubout -in "+c.source); got != want {
				t.Errorf("got\n%swant\n%s", got, want)
			}
		})
	}
}

func TestKeysThatOpenSSLWritesImport(t *testing.T) {
	const (
		topk8 = "openssl pkcs8 -topk8 -passout file:pass -out k "
		p12   = "openssl pkcs12 -export -passout file:pass -out k "
		// With its own object identifier or its curve spelled out, a public key would compare unequal.
		pss = `openssl genpkey -algorithm RSA-PSS -out pss
			openssl rsa -in pss -traditional | sed s/RSA-PSS/RSA/ >plain; `
		explicit = "openssl ec -in ec -param_enc explicit -out explicit; "
	)
	newWorkshop(t).importEach(t, []keyCase{
		{"PKCS 8", "cp rsa k", "rsa"},
		{"PKCS 8 in DER", "openssl pkcs8 -topk8 -nocrypt -in ec -outform DER -out k", "ec"},
		{"PKCS 1", "openssl rsa -in rsa -traditional -out k", "rsa"},
		{"PKCS 1 in DER", "openssl rsa -in rsa -traditional -outform DER -out k", "rsa"},
		{"SEC 1 after parameters", "openssl ecparam -genkey -name secp384r1 -out k", "k"},
		{"SEC 1 in DER", "openssl ecparam -genkey -name secp224r1 -noout -out p; openssl ec -in p -outform DER -out k", "p"},
		{"a compressed point", "openssl ec -in ec -conv_form compressed -out k", "ec"},
		{"no point", "openssl ec -in ec -no_public -out k", "ec"},
		{"Ed25519 with its text", "openssl pkey -in ed25519 -text -out k", "ed25519"},
		{"X25519", "cp x25519 k", "x25519"},
		{"RSA-PSS", pss + "cp pss k", "plain"},
		{"RSA-PSS, encrypted", topk8 + "-in pss", "plain"},
		{"RSA-PSS in PKCS 12", "openssl req -x509 -key pss -subj /CN=a -out crt; " + p12 + "-inkey pss -in crt", "plain"},
		{"explicit parameters", explicit + "cp explicit k", "ec"},
		{"explicit parameters, encrypted", topk8 + "-in explicit", "ec"},
		{"explicit P-521, compressed", "openssl ecparam -genkey -name secp521r1 -out p; openssl ec -in p -param_enc explicit -conv_form compressed -out k", "p"},
		{"after its certificate", "cat ec.crt ec >k", "ec"},
		{"PBES2", topk8 + "-in rsa", "rsa"},
		{"PBES2 in DER", topk8 + "-in x25519 -v2 aes128 -v2prf hmacWithSHA512 -outform DER", "x25519"},
		{"PBES2 with 3DES", topk8 + "-in ec -v2 des3 -v2prf hmacWithSHA1", "ec"},
		{"scrypt", topk8 + "-in ed25519 -scrypt", "ed25519"},
		{"PBES1", topk8 + "-in rsa -v1 PBE-SHA1-3DES", "rsa"},
		{"traditional encryption", "openssl rsa -in rsa -traditional -aes256 -passout file:pass -out k", "rsa"},
		{"traditional encryption on one line", `openssl ec -in ec -des3 -passout file:pass | tr -d '\n' >k`, "ec"},
		{"PKCS 12", p12 + "-inkey rsa -in rsa.crt -certfile ec.crt", "rsa"},
		{"legacy PKCS 12", p12 + "-legacy -inkey ec -in ec.crt", "ec"},
		{"PKCS 12 without a certificate", p12 + "-nocerts -inkey x25519", "x25519"},
		{"PKCS 12 without a MAC", p12 + "-nomac -inkey ec -in ec.crt", "ec"},
		{"PKCS 12 in the clear", p12 + "-keypbe NONE -certpbe NONE -inkey ec -in ec.crt", "ec"},
		{"PKCS 12 with no passphrase", "openssl pkcs12 -export -passout pass: -inkey ec -in ec.crt -out k", "ec"},
		{"PKCS 12 in base64", p12 + "-inkey ec -in ec.crt; base64 k >b; mv b k", "ec"},
		{"PKCS 12 unpacked", p12 + "-inkey ec -in ec.crt; openssl pkcs12 -in k -passin file:pass -nodes >b; mv b k", "ec"},
	})
}

func TestAKeyImportsHoweverItWasPasted(t *testing.T) {
	var cases []keyCase
	for name, script := range map[string]string{
		"an unquoted variable":     `key=$(cat rsa); echo $key`,
		"no line ends":             `tr -d '\n' <rsa`,
		"escaped line ends":        `printf 'KEY="%s"\n' "$(awk '{printf "%s\\n", $0}' rsa)"`,
		"twice escaped":            `awk '{printf "%s\\\\n", $0}' rsa`,
		"a service account":        `printf '{"type": "service_account", "private_key": "%s"}' "$(awk '{printf "%s\\n", $0}' rsa | sed 's,/,\\/,g')"`,
		"a YAML block":             `echo 'tls:'; echo '  key: |'; sed 's/^/    /' rsa`,
		"folded YAML":              `echo 'key: >'; echo $(cat rsa) | fold -s -w 12 | sed 's/^/  /'`,
		"a Kubernetes secret":      `echo "tls.key: $(base64 -w0 rsa)"`,
		"base64 in a variable":     `echo "export KEY=$(base64 -w0 rsa)"`,
		"only the body":            `grep -v -- ----- rsa`,
		"hexadecimal":              `openssl pkey -in rsa -outform DER | od -An -v -tx1`,
		"a quoted mail":            `sed 's/^/> /' rsa`,
		"a Java literal":           `sed 's/.*/    "&\\n" +/' rsa`,
		"a word processor":         `sed 's/-----/——–/g' rsa`,
		"a URL":                    `sed 's/+/%2B/g; s,/,%2F,g; s/=/%3D/g; s/ /%20/g' rsa | awk '{printf "%s%%0A", $0}'`,
		"PowerShell's redirection": `sed 's/$/\r/' rsa | iconv -t UTF-16`,
	} {
		cases = append(cases, keyCase{name, "{ " + script + "; } >k", "rsa"})
	}
	newWorkshop(t, "iconv").importEach(t, cases)
}

func TestKeysThatOpenSSHWritesImport(t *testing.T) {
	// ssh-keygen cannot give openssl an Ed25519 key, so its public half is wrapped by hand.
	const (
		toPEM   = `; install -m 600 k p; ssh-keygen -q -p -P "$pass" -N '' -m PKCS8 -f p >&2`
		plain   = `pass=; ssh-keygen -q -N '' -f k `
		sealed  = `pass=$(cat pass); ssh-keygen -q -a 2 -N "$pass" -f k `
		ed25519 = `; { printf '\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00'; cut -d' ' -f2 k.pub | base64 -d | tail -c 32; } >p`
	)
	newWorkshop(t, "ssh-keygen").importEach(t, []keyCase{
		{"Ed25519", plain + "-t ed25519" + ed25519, "p -pubin -inform DER"},
		{"Ed25519, encrypted", sealed + "-t ed25519" + ed25519, "p -pubin -inform DER"},
		{"Ed25519 on one line", plain + "-t ed25519" + ed25519 + "; echo $(cat k) >b; mv b k", "p -pubin -inform DER"},
		{"ECDSA", plain + "-t ecdsa -b 521" + toPEM, "p"},
		{"RSA, encrypted", sealed + "-t rsa -b 2048" + toPEM, "p"},
		{"PEM, encrypted", sealed + "-t ecdsa -m PEM", "k"},
	})
}

func TestKeysThatAWebLibraryWritesImport(t *testing.T) {
	jwk := func(source, form string) string {
		return fmt.Sprintf(`node -e 'const key = require("crypto").createPrivateKey(fs.readFileSync("%s")).export({format: "jwk"})
			console.log(JSON.stringify(%s, null, 2))' >k`, source, form)
	}
	w := newWorkshop(t, "node")
	w.importEach(t, []keyCase{
		{"RSA", jwk("rsa", "key"), "rsa"},
		{"EC in a set", jwk("ec", "{keys: [key]}"), "ec"},
		{"Ed25519 in a string", jwk("ed25519", "JSON.stringify(key)"), "ed25519"},
		{"X25519", jwk("x25519", "key"), "x25519"},
	})
	secret := strings.Repeat("5a", 32)
	w.run(t, `node -e 'const subtle = require("crypto").webcrypto.subtle
		subtle.importKey("raw", Buffer.from("`+secret+`", "hex"), {name: "HMAC", hash: "SHA-256"}, true, ["sign"])
		.then(key => subtle.exportKey("jwk", key)).then(jwk => console.log(JSON.stringify(jwk)))' | swtee key import secret`)
	w.wantMAC(t, "secret", secret)
}

func TestKeystoresThatKeytoolWritesImportOrAreNamed(t *testing.T) {
	const keytool = "keytool -J-Xshare:auto -J-XX:TieredStopAtLevel=1 -storepass 'open sesame' -keypass 'open sesame' "
	const pair = keytool + "-genkeypair -keyalg EC -dname CN=a "
	w := newWorkshop(t, "keytool")
	w.importEach(t, []keyCase{{"PKCS 12", pair + "-keystore k; openssl pkcs12 -in k -passin file:pass -nodes -out p", "p"}})
	w.refuses(t, pair+"-keystore k -alias second", "holds 2 keys", "-srcalias")
	w.refuses(t, "rm k; "+pair+"-keystore k -storetype JKS", "Java keystore (JKS)", "keytool -importkeystore")
	if got := w.run(t, keytool+"-genseckey -keyalg AES -keysize 192 -keystore s; swtee key import s --in s <pass"); !strings.Contains(got, "AES 192") {
		t.Errorf("a secret key: %s", got)
	}
}

// refuses has a script write k, whose import must fail with all of the texts.
func (w workshop) refuses(t *testing.T, script string, texts ...string) {
	t.Helper()
	w.run(t, script)
	_, stderr, err := w.try("swtee key import refused --in k --passphrase-file pass")
	for _, text := range texts {
		if err == nil || !strings.Contains(stderr, text) {
			t.Errorf("%s: got %v, %s\nwant %q", script, err, stderr, text)
		}
	}
}

func TestWhatIsNotImportedIsNamed(t *testing.T) {
	w := newWorkshop(t, "ssh-keygen")
	for script, want := range map[string]string{
		"openssl pkey -in ec -pubout -out k":                    "a public key",
		"openssl rsa -in rsa -RSAPublicKey_out -outform DER >k": "a public key",
		"cp ec.crt k": "a certificate",
		"openssl x509 -in ec.crt -outform DER -out k":                              "a certificate",
		"openssl req -new -key ec -subj /CN=a -out k":                              "a certificate request",
		"chmod 600 ec; ssh-keygen -y -f ec >k":                                     "an SSH public key",
		"openssl genpkey -algorithm ed448 -out k":                                  "Ed448",
		"openssl ecparam -genkey -name secp256k1 -out k":                           "secp256k1",
		"openssl ecparam -genkey -name brainpoolP256r1 -param_enc explicit -out k": "not one of NIST's",
		"openssl pkcs12 -export -nokeys -in ec.crt -passout file:pass -out k":      "no key was found",
		"head -5 rsa >k":     "cut short",
		"sed 4d rsa >k":      "is not whole",
		": >k":               "is empty",
		"openssl rand 32 >k": "add --algorithm",
		"openssl pkey -in ec -aes256 -passout pass:other -out k":                 "passphrase is wrong",
		"openssl ec -in ec -aes256 -passout pass:other -out k":                   "passphrase is wrong",
		"openssl pkcs12 -export -inkey ec -in ec.crt -passout pass:other -out k": "passphrase is wrong",
		"rm -f k; ssh-keygen -q -a 1 -t ed25519 -N other -f k":                   "passphrase is wrong",
		"openssl pkcs8 -topk8 -in ec -v2 camellia256 -passout file:pass -out k":  "openssl pkey -provider",
	} {
		w.refuses(t, script, want)
	}
	if _, stderr, _ := w.try("openssl pkey -in ec -aes256 -passout pass:other | swtee key import k"); !strings.Contains(stderr, "--passphrase-file") {
		t.Errorf("with nobody to ask: %s", stderr)
	}
}

func (w workshop) wantMAC(t *testing.T, alias, hexKey string) {
	t.Helper()
	got := w.run(t, "swtee key sign "+alias+" --in message")
	if want := w.run(t, "openssl dgst -sha256 -binary -mac HMAC -macopt hexkey:"+hexKey+" message"); got != want {
		t.Errorf("the MAC is %x, and openssl's %x", got, want)
	}
}

func TestASecretKeyIsTheBytesThatWereMeant(t *testing.T) {
	w := newWorkshop(t, "iconv")
	secret := strings.TrimSpace(w.run(t, "openssl rand -out raw 64; od -An -v -tx1 raw | tr -d ' \n' | tee hex"))
	spelled := func(text string) string { return hex.EncodeToString([]byte(text)) }
	for i, c := range []struct{ script, flags, key, remark string }{
		{"cat raw", "", secret, ""},
		{"cat hex; echo", "", secret, "note: the input is hex"},
		{`{ cat hex; printf '\r\n'; } | iconv -t UTF-16`, "", secret, "note: the input is hex"},
		{"openssl base64 <raw", "", secret, "note: the input is base64"},
		{"base64 -w0 raw | tr +/ -_ | tr -d =; echo", "", secret, "note: the input is base64"},
		{"cat hex", "", spelled(secret), "--format hex decodes it"},
		{"echo correct horse", "", spelled("correct horse\n"), "--format raw"},
		{"echo password", "", spelled("password\n"), "--format base64 decodes it"},
		{"cat hex", "--format hex", secret, ""},
		{"sed 's/../&:/g' hex", "--format hex", secret, ""},
		{"base64 -w0 raw", "--format base64", secret, ""},
		{"echo 0011223344556677", "--format raw", spelled("0011223344556677\n"), ""},
	} {
		_, stderr, err := w.try(fmt.Sprintf("{ %s; } | swtee key import %d --algorithm hmac %s", c.script, i, c.flags))
		if err != nil || !strings.Contains(stderr, c.remark) || c.remark == "" && stderr != "" {
			t.Fatalf("%s %s: got %v, %q; want %q", c.script, c.flags, err, stderr, c.remark)
		}
		w.wantMAC(t, fmt.Sprint(i), c.key)
	}
}

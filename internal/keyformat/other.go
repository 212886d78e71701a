package keyformat

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/swtee/swtee/ipc"
)

// This file names what people bring in place of a private key.

const (
	findPrivateFile = "no command can convert it; give the file that the private key was written to, often NAME.key or NAME.p12"
	convertKeystore = "convert it with `keytool -importkeystore -srckeystore FILE -destkeystore key.p12 -deststoretype pkcs12`"
)

func onlyPublic(what, hint string) error {
	return ipc.WithHint(fmt.Errorf("the input holds %s, but no private key", what), hint)
}

func nameOtherBlock(label string) error {
	block := fmt.Sprintf("a %.40q block", label)
	switch {
	case strings.HasPrefix(label, "PGP"):
		return ipc.WithHint(errors.New("the input is an OpenPGP key or message"), "convert a key with `gpg --export-secret-keys ID | openpgp2ssh ID`")
	case strings.HasSuffix(label, "PUBLIC KEY"):
		return onlyPublic("a public key, in "+block, findPrivateFile)
	case strings.HasSuffix(label, "CERTIFICATE"), label == "PKCS7":
		return onlyPublic("a certificate, in "+block, findPrivateFile)
	case strings.HasSuffix(label, "CERTIFICATE REQUEST"):
		return onlyPublic("a certificate request, in "+block, findPrivateFile)
	case strings.HasSuffix(label, "PARAMETERS"):
		return onlyPublic(block, "`openssl genpkey -paramfile FILE` makes a key from the parameters")
	}
	return onlyPublic(block, findPrivateFile)
}

// nameOtherText returns nil for text that it does not know.
func nameOtherText(text string) error {
	const withoutPub = "no command can convert it; the private key is usually the file of the same name without .pub"
	switch {
	case strings.Contains(text, "PuTTY-User-Key-File-"):
		return ipc.WithHint(errors.New("the input is a PuTTY key"), "convert it with `puttygen FILE -O private-openssh -o key`")
	case strings.Contains(text, "BEGIN SSH2 ENCRYPTED PRIVATE KEY"):
		return ipc.WithHint(errors.New("the input is an ssh.com key"), "convert it with `ssh-keygen -i -f FILE`")
	case strings.Contains(text, "PRIVATE KEY"):
		return nil
	case strings.Contains(text, "BEGIN SSH2 PUBLIC KEY"):
		return onlyPublic("an SSH public key", withoutPub)
	}
	if _, _, _, _, err := ssh.ParseAuthorizedKey([]byte(text)); err == nil {
		return onlyPublic("an SSH public key", withoutPub)
	}
	return nil
}

func nameOtherBinary(data []byte) error {
	const berSequence = "\x30\x80\x02\x01\x03"
	switch {
	case bytes.HasPrefix(data, []byte{0xFE, 0xED, 0xFE, 0xED}):
		return ipc.WithHint(errors.New("the input is a Java keystore (JKS)"), convertKeystore)
	case bytes.HasPrefix(data, []byte{0xCE, 0xCE, 0xCE, 0xCE}):
		return ipc.WithHint(errors.New("the input is a Java keystore (JCEKS)"), convertKeystore)
	case bytes.HasPrefix(data, []byte(berSequence)):
		return ipc.WithHint(errors.New("the input is a PKCS #12 keystore in BER, not DER"), "`openssl pkcs12 -in FILE -nocerts -nodes` writes its key")
	}
	if _, err := x509.ParseCertificate(data); err == nil {
		return onlyPublic("a certificate", findPrivateFile)
	}
	if _, err := x509.ParseCertificateRequest(data); err == nil {
		return onlyPublic("a certificate request", findPrivateFile)
	}
	if _, err := publicFromDER(data); err == nil {
		return onlyPublic("a public key", findPrivateFile)
	}
	return ErrUnknown
}

package keyformat

import (
	"context"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/swtee/swtee/ipc"
)

const openSSHMagic = "openssh-key-v1\x00"

// openSSHHeader is the part of the file that is never encrypted.
type openSSHHeader struct {
	Cipher, KDF string
	KDFOptions  []byte
	Keys        uint32
	PublicKey   []byte
	Rest        []byte `ssh:"rest"`
}

func (h openSSHHeader) check() error {
	var public struct {
		Type string
		Rest []byte `ssh:"rest"`
	}
	if err := ssh.Unmarshal(h.PublicKey, &public); err != nil {
		return damaged(err)
	}
	var bcrypt struct {
		Salt   []byte
		Rounds uint32
	}
	switch {
	case public.Type == "ssh-dss":
		return unsupported("DSA")
	case strings.HasPrefix(public.Type, "sk-"):
		return ipc.WithHint(errors.New("the input is only a handle to a key in a FIDO security key"),
			"such a key never leaves its token; `swtee key generate` makes another")
	case h.Cipher == "none":
		return nil
	case h.Cipher != "aes256-ctr" && h.Cipher != "aes256-cbc":
		return ipc.WithHint(fmt.Errorf("the key is encrypted with %.40q, which swtee does not read", h.Cipher),
			"`ssh-keygen -p -Z aes256-ctr -f FILE` encrypts it again")
	case ssh.Unmarshal(h.KDFOptions, &bcrypt) != nil:
		return damaged(errParameters)
	case bcrypt.Rounds > maxBcryptRounds:
		return errTooMuchWork.With("%d rounds of bcrypt, and the limit is %d", bcrypt.Rounds, maxBcryptRounds)
	}
	return nil
}

func parseOpenSSH(ctx context.Context, data []byte, ask Passphrase) (Key, error) {
	var header openSSHHeader
	if err := ssh.Unmarshal(data[len(openSSHMagic):], &header); err != nil {
		return Key{}, damaged(err)
	}
	if err := header.check(); err != nil {
		return Key{}, err
	}
	text := pem.EncodeToMemory(&pem.Block{Type: "OPENSSH PRIVATE KEY", Bytes: data})
	if header.Cipher == "none" {
		return fromSSH(ssh.ParseRawPrivateKey(text))
	}
	return decrypt(ctx, ask, func(passphrase []byte) (Key, error) {
		if len(passphrase) == 0 {
			return Key{}, ErrWrongPassphrase
		}
		return fromSSH(ssh.ParseRawPrivateKeyWithPassphrase(text, passphrase))
	})
}

func fromSSH(private any, err error) (Key, error) {
	if errors.Is(err, x509.IncorrectPasswordError) {
		return Key{}, ErrWrongPassphrase
	}
	if pointer, ok := private.(*ed25519.PrivateKey); ok {
		private = *pointer
	}
	return checked(private, err)
}

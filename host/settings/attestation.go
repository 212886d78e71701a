package settings

import (
	"context"
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"filippo.io/mldsa"

	"github.com/swtee/swtee/internal/armor"
	"github.com/swtee/swtee/internal/keyformat"
	"github.com/swtee/swtee/internal/userfile"
)

// Attestation shapes the chains that attest keys. The zero value gives three
// certificates, under a root of the device's own.
type Attestation struct {
	Chain Chain
	// ExpiredIntermediate ends the life of one certificate in the middle of each chain.
	ExpiredIntermediate bool
	// NoBatchKey makes a device that can attest only with a provisioned key, or the caller's.
	NoBatchKey bool
	// AnyDevice has the stand-in for a provisioning server certify other devices' keys too.
	AnyDevice bool
	// Version is that of the attestation's schema: 1 to 4, or 100 to 500. If zero, it is KeyMint's.
	Version int32
	// Root is a self-signed certificate in DER, and RootKey its key in PKCS #8.
	// If they are set, they take the place of the device's own.
	Root, RootKey []byte
	// InSoftware attests at the software level, as an emulator does. A StrongBox keeps its own.
	InSoftware bool
}

// A Chain is a shape of attestation chain.
type Chain int

// The shapes.
const (
	ChainSimple  Chain = iota // the key, the batch key and the root
	ChainFactory              // the same with an intermediate, as a phone leaves its factory
	ChainRemote               // keystore attests with a provisioned key where it can, and else as for ChainFactory
)

func chainNames() []string { return []string{"simple", "factory", "remote"} }

func (c Chain) String() string {
	if c < ChainSimple || c > ChainRemote {
		return fmt.Sprint(int(c))
	}
	return chainNames()[c]
}

// casBelowRoot is how many certificates of CAs the shape puts under the root.
func (c Chain) casBelowRoot() int { return int(c) + 1 }

const (
	maxRootSize    = 16 << 10
	maxRootRSABits = 8192
)

func (t *table) attestation(a Attestation) Attestation {
	a.Chain = Chain(t.choice("chain", int(a.Chain), chainNames()...))
	a.ExpiredIntermediate = t.flag("expired_intermediate", a.ExpiredIntermediate)
	a.NoBatchKey = !t.flag("batch_key", !a.NoBatchKey)
	a.AnyDevice = t.flag("any_device", a.AnyDevice)
	a.InSoftware = t.either("level", a.InSoftware, "tee", "software")
	const versions = "one of 1, 2, 3, 4, 100, 200, 300, 400 and 500"
	if version, ok := get[int64](t, "version", versions); ok {
		if !slices.Contains([]int64{1, 2, 3, 4, 100, 200, 300, 400, 500}, version) {
			t.failf("version", "must be %s", versions)
		}
		a.Version = int32(version)
	}
	if root, key := t.ownRoot(a.Chain); root != nil {
		a.Root, a.RootKey = root, key
	} else if kept, err := x509.ParseCertificate(a.Root); err == nil {
		if err := checkPathLength("the root", kept, a.Chain); err != nil {
			t.failf("chain", "%v", err)
		}
	}
	return a
}

func (t *table) ownRoot(chain Chain) (der, pkcs8 []byte) {
	rootPath, keyPath := t.filePath("root"), t.filePath("root_key")
	if rootPath == "" || keyPath == "" {
		if t.has("root") != t.has("root_key") {
			t.failf("", "root and root_key go together, and may name one file")
		}
		return nil, nil
	}
	root, err := readRoot(rootPath, chain)
	if err != nil {
		t.failf("root", "%v", err)
		return nil, nil
	}
	if pkcs8, err = readRootKey(keyPath, root); err != nil {
		t.failf("root_key", "%v", err)
		return nil, nil
	}
	return root.Raw, pkcs8
}

// readCertificate returns the DER of a file's one certificate.
func readCertificate(path string) ([]byte, error) {
	data, err := userfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	found := 0
	der, err := armor.Decode(data, func(label string) bool {
		wanted := strings.HasSuffix(label, "CERTIFICATE")
		if wanted {
			found++
		}
		return wanted
	})
	if found > 1 {
		return nil, fmt.Errorf("%s has %d CERTIFICATE blocks, not one", path, found)
	}
	if err != nil {
		return nil, fmt.Errorf("%s is not a certificate in PEM or DER: %w", path, err)
	}
	return der, nil
}

func readRoot(path string, chain Chain) (*x509.Certificate, error) {
	der, err := readCertificate(path)
	if err != nil {
		return nil, err
	}
	root, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, fmt.Errorf("%s is not a certificate in PEM or DER: %w", path, err)
	}
	if key, ok := root.PublicKey.(*rsa.PublicKey); len(root.Raw) > maxRootSize || ok && key.N.BitLen() > maxRootRSABits {
		return nil, fmt.Errorf("a root has at most %d KiB, and an RSA key of at most %d bits", maxRootSize>>10, maxRootRSABits)
	}
	if err := root.CheckSignatureFrom(root); err != nil {
		return nil, fmt.Errorf("%s is not the self-signed certificate of a CA: %w", path, err)
	}
	return root, checkPathLength(path, root, chain)
}

func checkPathLength(name string, root *x509.Certificate, chain Chain) error {
	if root.BasicConstraintsValid && root.MaxPathLen >= 0 && root.MaxPathLen < chain.casBelowRoot() {
		return fmt.Errorf("%s has a path length of %d, and a %v chain needs %d", name, root.MaxPathLen, chain, chain.casBelowRoot())
	}
	return nil
}

func readRootKey(path string, root *x509.Certificate) (pkcs8 []byte, _ error) {
	data, err := userfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	parsed, err := keyformat.Parse(context.Background(), data, nil)
	if errors.Is(err, keyformat.ErrEncrypted) {
		return nil, fmt.Errorf("%s is encrypted; `openssl pkey` writes a plain copy", path)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	key, signs := parsed.Private.(crypto.Signer)
	if _, isMLDSA := parsed.Private.(*mldsa.PrivateKey); !signs || isMLDSA {
		return nil, fmt.Errorf("%s is not an RSA, EC or Ed25519 private key", path)
	}
	if public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool }); !ok || !public.Equal(root.PublicKey) {
		return nil, fmt.Errorf("%s is not the key of the root's certificate", path)
	}
	return x509.MarshalPKCS8PrivateKey(key)
}

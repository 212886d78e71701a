package keyformat

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509/pkix"
	"errors"
	"hash"
	"math"

	"golang.org/x/crypto/scrypt"
)

const (
	oidPBKDF2      = "1.2.840.113549.1.5.12"
	oidPBES2       = "1.2.840.113549.1.5.13"
	oidPBMAC1      = "1.2.840.113549.1.5.14"
	oidScrypt      = "1.3.6.1.4.1.11591.4.11"
	oidSHA1And3DES = "1.2.840.113549.1.12.1.3"
)

// encryptedKey is PKCS #8's EncryptedPrivateKeyInfo. It is opened here, and not by a
// library, since those go on to refuse RSA-PSS and explicit curves, and set no limit.
type encryptedKey struct {
	Scheme pkix.AlgorithmIdentifier
	Data   []byte
}

type pbes2Params struct{ KDF, Cipher pkix.AlgorithmIdentifier }

// iteratedParams are PBKDF2's. The older schemes have the first two.
type iteratedParams struct {
	Salt       []byte
	Iterations int64
	KeySize    int                      `asn1:"optional"`
	PRF        pkix.AlgorithmIdentifier `asn1:"optional"`
}

type scryptParams struct {
	Salt    []byte
	N, R, P int64
}

var errParameters = errors.New("the parameters of its encryption are malformed")

// A budget counts the iterations that a file has asked for.
type budget struct{ iterations int64 }

func (b *budget) spend(iterations int64) error {
	if iterations < 1 {
		return damaged(errParameters)
	}
	if iterations > maxIterations-b.iterations {
		return errTooMuchWork.With("a count of %d iterations takes it past the limit of %d", iterations, maxIterations)
	}
	b.iterations += iterations
	return nil
}

// spendOn counts the work of a password-based scheme.
func (b *budget) spendOn(scheme pkix.AlgorithmIdentifier) error {
	if oid := scheme.Algorithm.String(); oid == oidPBES2 || oid == oidPBMAC1 {
		params, _ := decodeDER[pbes2Params](scheme.Parameters.FullBytes) // if malformed, so is its KDF
		scheme = params.KDF
	}
	if scheme.Algorithm.String() != oidScrypt {
		params, _ := decodeDER[iteratedParams](scheme.Parameters.FullBytes) // if malformed, it has no iterations
		return b.spend(params.Iterations)
	}
	params, ok := decodeDER[scryptParams](scheme.Parameters.FullBytes)
	if !ok || min(params.N-1, params.R, params.P) < 1 {
		return damaged(errParameters)
	}
	if memory := 128 * float64(params.N) * float64(params.R) * float64(params.P); memory > maxScryptMemory {
		return errTooMuchWork.With("scrypt would fill %.0f MiB, and the limit is %d", math.Ceil(memory/(1<<20)), maxScryptMemory>>20)
	}
	return nil
}

func decryptPKCS8(ctx context.Context, sealed encryptedKey, ask Passphrase) (Key, error) {
	if err := new(budget).spendOn(sealed.Scheme); err != nil {
		return Key{}, err
	}
	return decrypt(ctx, ask, sealed.open)
}

// open expects the scheme to have been through a [budget].
func (e encryptedKey) open(passphrase []byte) (Key, error) {
	block, iv, err := e.cipher(passphrase)
	if err != nil {
		return Key{}, err
	}
	size := block.BlockSize()
	if len(iv) != size || len(e.Data) == 0 || len(e.Data)%size != 0 {
		return Key{}, damaged(errors.New("its ciphertext or IV is not whole blocks"))
	}
	plain := make([]byte, len(e.Data))
	cipher.NewCBCDecrypter(block, iv).CryptBlocks(plain, e.Data)
	last := plain[len(plain)-1:]
	if padding := int(last[0]); padding == 0 || padding > size || !bytes.HasSuffix(plain, bytes.Repeat(last, padding)) {
		return Key{}, ErrWrongPassphrase
	}
	return parseDecrypted(plain)
}

func (e encryptedKey) cipher(passphrase []byte) (_ cipher.Block, iv []byte, _ error) {
	switch oid := e.Scheme.Algorithm.String(); oid {
	case oidPBES2:
		params, _ := decodeDER[pbes2Params](e.Scheme.Parameters.FullBytes)
		return params.cipher(passphrase)
	case oidSHA1And3DES:
		params, _ := decodeDER[iteratedParams](e.Scheme.Parameters.FullBytes)
		block, err := des.NewTripleDESCipher(params.pkcs12KDF(passphrase, forKey, 24))
		return block, params.pkcs12KDF(passphrase, forIV, des.BlockSize), err
	default:
		return nil, nil, unknownEncryption("the scheme " + oid)
	}
}

func (p pbes2Params) cipher(passphrase []byte) (_ cipher.Block, iv []byte, _ error) {
	cbc, known := map[string]struct {
		keySize int
		make    func([]byte) (cipher.Block, error)
	}{
		arcAES + ".2": {16, aes.NewCipher}, arcAES + ".22": {24, aes.NewCipher}, arcAES + ".42": {32, aes.NewCipher},
		"1.2.840.113549.3.7": {24, des.NewTripleDESCipher},
	}[p.Cipher.Algorithm.String()]
	if !known {
		return nil, nil, unknownEncryption("the cipher " + p.Cipher.Algorithm.String())
	}
	key, err := deriveKey(p.KDF, passphrase, cbc.keySize)
	if err != nil {
		return nil, nil, err
	}
	defer clear(key)
	block, err := cbc.make(key)
	return block, p.Cipher.Parameters.Bytes, err
}

func deriveKey(kdf pkix.AlgorithmIdentifier, passphrase []byte, size int) ([]byte, error) {
	switch oid := kdf.Algorithm.String(); oid {
	case oidScrypt:
		params, _ := decodeDER[scryptParams](kdf.Parameters.FullBytes)
		return scrypt.Key(passphrase, params.Salt, int(params.N), int(params.R), int(params.P), size)
	case oidPBKDF2:
		params, _ := decodeDER[iteratedParams](kdf.Parameters.FullBytes)
		prf := map[string]func() hash.Hash{
			"": sha1.New, arcHMAC + "7": sha1.New, arcHMAC + "8": sha256.New224, arcHMAC + "9": sha256.New,
			arcHMAC + "10": sha512.New384, arcHMAC + "11": sha512.New,
		}[params.PRF.Algorithm.String()]
		if prf == nil {
			return nil, unknownEncryption("the hash " + params.PRF.Algorithm.String())
		}
		return pbkdf2.Key(prf, string(passphrase), params.Salt, int(params.Iterations), size)
	default:
		return nil, unknownEncryption("the key derivation " + oid)
	}
}

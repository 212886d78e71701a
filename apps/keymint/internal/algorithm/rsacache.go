package algorithm

import (
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"slices"
	"sync"
)

// maxParsedKeys is as many as a client is likely to use in turn.
const maxParsedKeys = 16

// ParsedKeys keeps the RSA keys that were parsed last, since parsing and checking one
// costs a tenth as much as a signature. It is asked with a key's material, so it grants
// nothing that a blob does not. The zero ParsedKeys is empty, and nil keeps nothing.
type ParsedKeys struct {
	mu     sync.Mutex
	recent []parsedKey // the oldest first
}

type parsedKey struct {
	digest  [sha256.Size]byte // of the material
	private *rsa.PrivateKey
}

func (p *ParsedKeys) parseRSA(material []byte) (*rsa.PrivateKey, error) {
	if p == nil {
		return x509.ParsePKCS1PrivateKey(material)
	}
	digest := sha256.Sum256(material)
	if private := p.find(digest); private != nil {
		return private, nil
	}
	private, err := x509.ParsePKCS1PrivateKey(material)
	if err != nil {
		return nil, err
	}
	p.add(parsedKey{digest, private})
	return private, nil
}

func (p *ParsedKeys) find(digest [sha256.Size]byte) *rsa.PrivateKey {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, key := range p.recent {
		if key.digest == digest {
			return key.private
		}
	}
	return nil
}

func (p *ParsedKeys) add(key parsedKey) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.recent) == maxParsedKeys {
		p.recent = slices.Delete(p.recent, 0, 1)
	}
	p.recent = append(p.recent, key)
}

// Forget lets go of every key, so that a deleted one does not stay in memory.
func (p *ParsedKeys) Forget() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recent = nil
}

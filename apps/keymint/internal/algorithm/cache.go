package algorithm

import (
	"crypto"
	"crypto/sha256"
	"slices"
	"sync"

	"github.com/swtee/swtee/apps/keymint/internal/keyblob"
	"github.com/swtee/swtee/apps/keymint/wire"
)

// maxParsedKeys is as many as a client is likely to use in turn.
const maxParsedKeys = 16

// ParsedKeys keeps the RSA and ML-DSA keys that were parsed last, since that costs a tenth
// or a half as much as a signature. It is asked with a key's material, so it grants
// nothing that a blob does not. The zero ParsedKeys is empty, and nil keeps nothing.
type ParsedKeys struct {
	mu     sync.Mutex
	recent []parsedKey // the oldest first
}

type parsedKey struct {
	digest  [sha256.Size]byte // of the material and the variant
	private crypto.PrivateKey
}

// parsed returns the request's key as parse gives it.
func parsed[Private crypto.PrivateKey](r Request, parse func(keyblob.Key) (Private, error)) (Private, error) {
	if r.Parsed == nil {
		return parse(r.Key)
	}
	digest := sha256.Sum256(r.Key.Material)
	variant, _ := wire.TagMLDSAVariant.Get(r.Key.Params) // one seed makes a key of each
	digest = sha256.Sum256(append(digest[:], byte(variant)))
	if private, ok := r.Parsed.find(digest).(Private); ok {
		return private, nil
	}
	private, err := parse(r.Key)
	if err == nil {
		r.Parsed.add(parsedKey{digest, private})
	}
	return private, err
}

func (p *ParsedKeys) find(digest [sha256.Size]byte) crypto.PrivateKey {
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

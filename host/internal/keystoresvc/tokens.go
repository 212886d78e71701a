package keystoresvc

import (
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/tee/authtoken"
)

const maxTokens = 4096

// A tokenTable holds this boot's latest token from each authenticator, oldest
// first. Only KeyMint can tell whether one is genuine.
type tokenTable []authtoken.Token

func (table *tokenTable) add(token authtoken.Token) {
	kept := slices.DeleteFunc(*table, func(t authtoken.Token) bool {
		return t.SID == token.SID && t.AuthenticatorID == token.AuthenticatorID && t.Type == token.Type
	})
	kept = append(kept, token)
	*table = kept[max(0, len(kept)-maxTokens):]
}

func (table *tokenTable) latest(key wire.Params) (authtoken.Token, bool) {
	for _, token := range slices.Backward(*table) {
		if fits(key, token) {
			return token, true
		}
	}
	return authtoken.Token{}, false
}

func fits(key wire.Params, token authtoken.Token) bool {
	types, _ := wire.TagUserAuthType.Get(key)
	return token.Type&types != 0 && (boundTo(key, token.SID) || boundTo(key, authtoken.SID(token.AuthenticatorID)))
}

func boundTo(key wire.Params, id authtoken.SID) bool {
	return id != 0 && wire.TagUserSecureID.Has(key, id)
}

func needsAuth(key wire.Params) bool { return len(wire.TagUserSecureID.All(key)) > 0 }

func isPerOperation(key wire.Params) bool {
	return needsAuth(key) && !has(key, wire.Tag(wire.TagAuthTimeout))
}

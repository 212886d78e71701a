package keystoresvc

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/tee/authtoken"
)

func (s *server) createEntry(ctx context.Context, r calls.CreateEntry) (calls.Entry, error) {
	if r.Import != nil {
		defer clear(*r.Import)
	}
	if has(r.Params, wire.Tag(wire.TagCreationDatetime)) {
		return calls.Entry{}, calls.Invalid("CREATION_DATETIME is keystore's to add")
	}
	if err := checkBootLevel(r.Params); err != nil {
		return calls.Entry{}, err
	}
	params := r.Params
	if has(params, wire.Tag(wire.TagAttestationChallenge)) && len(r.Identity.Packages) > 0 {
		params = append(params, r.Identity.Param())
	}
	params = s.complete(params)
	return s.store(ctx, r.New, func(keyMint *hal.KeyMint) (wire.CreatedKey, error) {
		switch {
		case r.Import != nil && isAsymmetric(params):
			return keyMint.ImportKey(ctx, params, wire.FormatPKCS8, *r.Import, nil)
		case r.Import != nil:
			return keyMint.ImportKey(ctx, params, wire.FormatRaw, *r.Import, nil)
		case r.AttestKey != nil:
			return s.withKey(ctx, r.New.App, *r.AttestKey, func(signer entry) (wire.CreatedKey, error) {
				return generateUnder(ctx, keyMint, params, signer)
			})
		}
		return s.generate(ctx, r.New.App.User, r.New.Level, params)
	})
}

// generateUnder makes a key whose certificate an ATTEST_KEY signs.
func generateUnder(ctx context.Context, keyMint *hal.KeyMint, params wire.Params, signer entry) (none wire.CreatedKey, _ error) {
	if len(signer.Certificates) == 0 {
		return none, calls.Invalid("the attest key has no certificate")
	}
	own, err := x509.ParseCertificate(signer.Certificates[0].DER)
	if err != nil {
		return none, calls.Invalid("the attest key's certificate: %v", err)
	}
	return keyMint.GenerateKey(ctx, params, &wire.AttestationKey{Blob: signer.Blob, IssuerSubject: own.RawSubject})
}

func (s *server) importWrappedEntry(ctx context.Context, r calls.ImportWrappedEntry) (calls.Entry, error) {
	if len(r.Mask) == 0 {
		r.Mask = make([]byte, 32)
	}
	return s.store(ctx, r.New, func(keyMint *hal.KeyMint) (wire.CreatedKey, error) {
		return s.withKey(ctx, r.New.App, r.WrappingKey, func(wrapper entry) (wire.CreatedKey, error) {
			return keyMint.ImportWrappedKey(ctx, wire.ImportWrappedKeyRequest{
				Wrapped: r.Wrapped, WrappingBlob: wrapper.Blob, MaskingKey: r.Mask, Params: r.Params,
				PasswordSID: int64(r.PasswordSID), BiometricSID: int64(r.BiometricSID),
			})
		})
	})
}

// withKey makes a key with the help of another, which it upgrades if KeyMint asks for that.
func (s *server) withKey(ctx context.Context, caller calls.App, key calls.Descriptor, use func(entry) (wire.CreatedKey, error)) (none wire.CreatedKey, _ error) {
	id, e, err := s.open(ctx, caller, key, calls.PermissionUse)
	if err != nil {
		return none, err
	}
	if len(e.Blob) == 0 {
		return none, calls.Invalid("that entry has only certificates")
	}
	created, err := use(e)
	if !errors.Is(err, wire.ErrKeyRequiresUpgrade) {
		return created, err
	}
	if e, err = s.upgrade(ctx, id, e.Serial, nil); err != nil {
		return none, err
	}
	return use(e)
}

// store has a key made, and keeps it.
func (s *server) store(ctx context.Context, to calls.NewEntry, makeKey func(*hal.KeyMint) (wire.CreatedKey, error)) (none calls.Entry, _ error) {
	id := to.App.Key(to.Alias)
	keyMint, err := s.keyMintAt(to.Level)
	if err := cmp.Or(checkID(ctx, id), err); err != nil {
		return none, err
	}
	created, err := makeKey(keyMint)
	if err != nil {
		return none, err
	}
	e := s.newEntry(to.Alias, created)
	if needsAuth(e.params()) {
		if e.Owner, err = s.identity(ctx, id.User, authtoken.Password); err != nil {
			_ = s.revoke(ctx, e) // frees KeyMint's slot; nobody has the blob either way
			return none, err
		}
	}
	return e.describeToApp(id), s.replace(ctx, id, e)
}

// replace gives an alias to a new entry. The old blob is revoked only once that is on
// disk, so a failure leaves the old key working.
func (s *server) replace(ctx context.Context, id calls.KeyID, e entry) error {
	old, err := s.overwrite(ctx, id, e)
	if err != nil {
		// A write that reports a failure may still have happened.
		if stored, _, _ := loadEntry(s.Files, fileName(id)); stored.Serial != e.Serial {
			_ = s.revoke(ctx, e) // frees KeyMint's slot; nobody has the blob either way
		}
		return err
	}
	s.numbers.forget(old.numbers()...)
	return s.revoke(ctx, old)
}

func (s *server) overwrite(ctx context.Context, id calls.KeyID, e entry) (old entry, _ error) {
	endTurn, err := s.files.Take(ctx, id.User)
	if err != nil {
		return old, err
	}
	defer endTurn()
	old, found, err := s.readFile(ctx, fileName(id))
	switch {
	case errors.Is(err, disk.ErrDamaged): // the app has given that key up
		err = nil
	case found && old.erasable():
		_, err = s.keyMintAt(old.level()) // or a copy of the file would work again later
	case !found && err == nil:
		err = s.counts.add(s.Files, id)
	}
	if err != nil {
		return old, err
	}
	return old, s.write(id, e)
}

package conform

import (
	"errors"
	"slices"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/tee/authtoken"
)

func lifecycleCases() []Case {
	return []Case{
		keyMintCase("usage-count/single-use-key-works-once", singleUseKeyWorksOnce),
		keyMintCase("usage-count/larger-limit-is-enforced-or-left-to-keystore", largerLimitIsKept),
		keyMintCase("max-operations/uses-per-boot-run-out", usesPerBootRunOut),
		keyMintCase("early-boot/keys-are-useless-afterwards", earlyBootKeysAreUseless),
		keyMintCase("deletion/rollback-resistant-key-is-gone", rollbackResistantKeyIsGone),
		keyMintCase("deletion/delete-all-keys", deleteAllKeysKillsBlobs),
		keyMintCase("upgrade/current-key-needs-none", currentKeyNeedsNoUpgrade),
		keyMintCase("upgrade/altered-blob-is-refused", alteredBlobIsRefused),
		keyMintCase("clear-operations/full-table-recovers", fullTableRecovers),
	}
}

func (k key) encrypts() { k.use(wire.PurposeEncrypt, ecbUse(), []byte(message)) }

func (k key) noLongerEncrypts(when string, codes ...wire.Error) {
	k.refuses(when, wire.PurposeEncrypt, ecbUse(), []byte(message), codes...)
}

func singleUseKeyWorksOnce(k keyMint) {
	limit := wire.TagUsageCountLimit.Of(1)
	made := k.generate(with(aesKey(ecbUse()), limit))
	if !slices.Contains(made.enforced(), limit) {
		k.skipf("the target leaves single use to Keystore")
	}
	k.ok("an abort", made.begin(wire.PurposeEncrypt, ecbUse()).Abort(k.ctx))
	made.encrypts()
	made.noLongerEncrypts("the second use", wire.ErrInvalidKeyBlob)
}

func largerLimitIsKept(k keyMint) {
	limit := wire.TagUsageCountLimit.Of(3)
	made := k.generate(with(aesKey(ecbUse()), limit))
	k.expect(slices.ContainsFunc(made.Characteristics, func(c wire.Characteristics) bool { return slices.Contains(c.Params, limit) }), "the limit was dropped")
	for range 3 {
		made.encrypts()
	}
	if slices.Contains(made.enforced(), limit) {
		made.noLongerEncrypts("the fourth use", wire.ErrInvalidKeyBlob)
	}
}

func usesPerBootRunOut(k keyMint) {
	made := k.generate(with(aesKey(ecbUse()), wire.TagMaxUsesPerBoot.Of(3)))
	_, err := made.try(wire.PurposeEncrypt, ecbUse(), nil)
	if errors.Is(err, wire.ErrTooManyOperations) {
		k.skipf("the target can count the uses of no more keys until it reboots")
	}
	k.ok("the first use", err)
	made.encrypts()
	made.encrypts()
	made.noLongerEncrypts("the fourth use", wire.ErrKeyMaxOpsExceeded)
	if k.tryReboot() {
		made.encrypts()
	}
}

func earlyBootKeysAreUseless(k keyMint) {
	params := with(aesKey(ecbUse()), wire.TagEarlyBootOnly.Set())
	made := k.generate(params)
	made.expectEnforced(wire.TagEarlyBootOnly.Set())
	_, err := made.try(wire.PurposeEncrypt, ecbUse(), nil)
	if err == nil && !k.tryReboot() { // a lab's reboot would start early boot again
		k.lacks(NeedsReboot, "the target seems to be in early boot, and ending that could not be undone")
	}
	if err == nil {
		k.cleanup(func() { _ = k.Lab.Reboot(k.ctx) })
		k.ok("earlyBootEnded", k.client.EarlyBootEnded(k.ctx))
	}
	made.noLongerEncrypts("using one", wire.ErrEarlyBootEnded)
	k.refusesImport("importing one", params, wire.FormatRaw, []byte(message[:16]), wire.ErrEarlyBootEnded)
}

func rollbackResistantKeyIsGone(k keyMint) {
	params := with(aesKey(ecbUse()), wire.TagRollbackResistance.Set())
	made, other := k.generate(params), k.generate(params)
	made.expectEnforced(wire.TagRollbackResistance.Set())
	made.encrypts()
	k.ok("deleteKey", k.client.DeleteKey(k.ctx, made.Blob))
	made.noLongerEncrypts("after deleteKey", wire.ErrInvalidKeyBlob)
	k.ok("deleting it again", k.client.DeleteKey(k.ctx, made.Blob))
	k.ok("deleting what is no blob", k.client.DeleteKey(k.ctx, []byte(message)))
	if k.tryReboot() {
		made.noLongerEncrypts("after a reboot", wire.ErrInvalidKeyBlob)
	}
	other.encrypts()
}

func deleteAllKeysKillsBlobs(k keyMint) {
	if k.Lab == nil {
		k.lacks(NeedsReboot, "only a lab device has all of its keys deleted")
	}
	made := k.generate(with(aesKey(ecbUse()), wire.TagRollbackResistance.Set()))
	k.ok("deleteAllKeys", k.client.DeleteAllKeys(k.ctx))
	made.noLongerEncrypts("afterwards", wire.ErrInvalidKeyBlob)
	k.generate(aesKey(ecbUse())).encrypts()
}

func currentKeyNeedsNoUpgrade(k keyMint) {
	made := k.generate(aesKey(ecbUse()))
	upgraded, err := k.client.UpgradeKey(k.ctx, made.Blob, nil)
	k.ok("upgradeKey", err)
	k.expect(len(upgraded) == 0, "got a new blob of %d bytes", len(upgraded))
}

func alteredBlobIsRefused(k keyMint) {
	made := k.generate(aesKey(ecbUse()))
	for _, blob := range [][]byte{nil, []byte(message), flipped(made.Blob, len(made.Blob)/2), made.Blob[:len(made.Blob)-1]} {
		_, err := k.client.UpgradeKey(k.ctx, blob, nil)
		k.refusedAny("upgrading it", err, wire.ErrInvalidKeyBlob)
		key{k, wire.CreatedKey{Blob: blob}}.noLongerEncrypts("using it", wire.ErrInvalidKeyBlob)
	}
}

func fullTableRecovers(k keyMint) {
	const tooMany = 100
	made := k.generate(aesKey(ecbUse()))
	var open []*hal.Operation
	for range tooMany {
		op, err := made.beginWith(authtoken.Token{}, wire.PurposeEncrypt, ecbUse())
		if err != nil {
			k.refusedAny("beginning with a full table", err, wire.ErrTooManyOperations)
			break
		}
		open = append(open, op)
	}
	k.expect(len(open) >= 4 && len(open) < tooMany, "%d operations could begin", len(open))
	k.ok("abort", open[0].Abort(k.ctx))
	made.encrypts()
	made.stream(open[1], []byte(message), 16)
}

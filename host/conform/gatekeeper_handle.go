package conform

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/tee/authtoken"
)

// The layout of password_handle_t. Its last byte is not signed.
const (
	sidAt       = 1
	flagsAt     = 9
	saltAt      = 17
	signatureAt = 25
	unsignedAt  = 57
	handleSize  = 58
)

func handleCases() []Case {
	return []Case{
		ruled("gatekeeper/enroll-gives-sid-and-handle", enrollGivesSIDAndHandle,
			"a handle has 58 bytes: version 2, the SID, a flag that the count is in secure storage, a salt and a signature"),
		ruled("gatekeeper/handle-hides-the-password", handleHidesThePassword, "a handle's signature is an HMAC under a secret key, with a new salt each time"),
		ruled("gatekeeper/altered-handle-is-refused", alteredHandleIsRefused, "the signature covers a handle's version, SID, flags and salt"),
		ruled("gatekeeper/handle-is-useless-under-another-uid", handleIsUselessUnderAnotherUID, "a handle verifies only under the uid whose record has its SID"),
		ruled("gatekeeper/handle-survives-reboot", handleSurvivesReboot, "the key that signs handles, and each user's record, are the same in every boot"),
	}
}

func countsInSecureStorage(handle wire.Handle) bool {
	return len(handle) > flagsAt && handle[flagsAt]&1 != 0
}

func withSID(handle wire.Handle, sid authtoken.SID) wire.Handle {
	changed := append(slices.Clone(handle), make([]byte, max(0, handleSize-len(handle)))...)
	binary.LittleEndian.PutUint64(changed[sidAt:], uint64(sid))
	return changed
}

func (u *user) hasWholeHandle() {
	u.want(len(u.Handle) == handleSize, "58 bytes", "the handle has %d bytes", len(u.Handle))
}

// handleIsSignedWith tries the orders in which AOSP's Gatekeepers lay out what they sign.
func (u *user) handleIsSignedWith(sign func([]byte) []byte) bool {
	u.hasWholeHandle()
	fields, salt := u.Handle[:saltAt], u.Handle[saltAt:signatureAt]
	return slices.ContainsFunc([][]byte{
		slices.Concat(salt, fields, u.password), slices.Concat(fields, u.password, salt),
		slices.Concat(fields, salt, u.password), slices.Concat(u.password, fields), u.password,
	}, func(signed []byte) bool { return bytes.Equal(sign(signed), u.Handle[signatureAt:unsignedAt]) })
}

func hmacUnder(key []byte) func([]byte) []byte {
	return func(data []byte) []byte {
		mac := hmac.New(sha256.New, key)
		mac.Write(data)
		return mac.Sum(nil)
	}
}

func plainHash(data []byte) []byte {
	digest := sha256.Sum256(data)
	return digest[:]
}

func enrollGivesSIDAndHandle(r *run) {
	u := r.newUser(0, "1234")
	r.want(u.SID != 0, "a random SID", "the SID is zero")
	u.hasWholeHandle()
	r.want(u.Handle[0] == 2, "version 2", "the handle's version is %d", u.Handle[0])
	r.want(bytes.Equal(u.Handle, withSID(u.Handle, u.SID)), "the SID at offset 1, in little-endian order", "the handle does not hold the SID")
	r.want(countsInSecureStorage(u.Handle), "bit 0 of the flags set", "the handle says that its count is not in secure storage")
}

func handleHidesThePassword(r *run) {
	u := r.newUser(0, "a secret")
	r.want(!bytes.Contains(u.Handle, u.password), "a signature", "the handle holds the password")
	r.want(!u.handleIsSignedWith(plainHash) && !u.handleIsSignedWith(hmacUnder(nil)), "a signature under a secret key",
		"anyone can compute the signature, and so try passwords without Gatekeeper")
	again, err := u.client.Reenroll(r.ctx, u.uid, u.Handle, u.password, u.password)
	r.ok("re-enroll", err)
	r.want(!bytes.Contains(again.Handle, u.Handle[signatureAt:unsignedAt]), "a new salt, and so a new signature", "the same password got the same signature")
}

func alteredHandleIsRefused(r *run) {
	u := r.newUser(0, "1234")
	u.hasWholeHandle()
	isRefused := func(how string, handle wire.Handle) {
		u.token(0) // which clears the count
		r.refused("the right password with a handle "+how, u.try(handle, u.password), wire.ErrGeneral)
	}
	for at := range unsignedAt {
		isRefused(fmt.Sprintf("whose byte %d is changed", at), xored(u.Handle, at, 1))
	}
	for _, version := range []byte{0, 1} { // which C++ Gatekeepers do not throttle
		isRefused(fmt.Sprintf("turned to version %d", version), slices.Concat([]byte{version}, u.Handle[1:]))
	}
	for _, size := range []int{signatureAt, unsignedAt - 1, unsignedAt} {
		isRefused(fmt.Sprintf("cut to %d bytes", size), u.Handle[:size])
	}
	other := r.newUser(1, "9999")
	r.refused("another user's handle and password, with this user's SID put in", u.try(withSID(other.Handle, u.SID), other.password), wire.ErrGeneral)
}

func handleIsUselessUnderAnotherUID(r *run) {
	owner, other := r.newUser(0, "1234"), r.newUser(1, "1234")
	r.refused("under an enrolled uid", other.try(owner.Handle, owner.password), wire.ErrGeneral)
	if err := other.client.DeleteUser(r.ctx, other.uid); errors.Is(err, wire.ErrNotImplemented) {
		other.uid += 1000 // which no case enrolls
	} else {
		r.ok("deleteUser", err)
	}
	r.refused("under an unused uid", other.try(owner.Handle, owner.password), wire.ErrGeneral)
}

func handleSurvivesReboot(r *run) {
	old, u := r.newUser(0, "1234"), r.newUser(0, "5678")
	r.reboot()
	old.isGone("with a handle that was replaced before the reboot")
	r.want(u.token(0).SID == u.SID, "the SID "+u.SID.String(), "the SID changed")
}

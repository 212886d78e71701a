package conform

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/tee/authtoken"
)

// firstUID is far from Android's users, and from its fake ones at 100000.
const firstUID wire.UID = 900000

func gatekeeperCases() []Case {
	return []Case{
		{"gatekeeper/enroll-gives-sid-and-handle", enrollGivesSIDAndHandle},
		{"gatekeeper/enroll-refuses-empty-password", enrollRefusesEmptyPassword},
		{"gatekeeper/verify-gives-token", verifyGivesToken},
		{"gatekeeper/verify-refuses-empty-input", verifyRefusesEmptyInput},
		{"gatekeeper/every-password-byte-matters", everyPasswordByteMatters},
		{"gatekeeper/altered-handle-is-refused", alteredHandleIsRefused},
		{"gatekeeper/handle-is-useless-under-another-uid", handleIsUselessUnderAnotherUID},
		{"gatekeeper/trusted-reenroll-keeps-sid", trustedReenrollKeepsSID},
		{"gatekeeper/untrusted-reenroll-changes-sid", untrustedReenrollChangesSID},
		{"gatekeeper/delete-user", deleteUser},
		{"gatekeeper/delete-all-users", deleteAllUsers},
		{"gatekeeper/handle-survives-reboot", handleSurvivesReboot},
	}
}

// A user is an enrollment that ends with the case.
type user struct {
	*run
	client   *hal.Gatekeeper
	uid      wire.UID
	password []byte
	hal.Enrollment
}

// newUser enrolls the nth user of a case.
func (r *run) newUser(n int, password string) *user {
	u := &user{run: r, client: r.gatekeeper(), uid: firstUID + wire.UID(n), password: []byte(password)}
	var err error
	u.Enrollment, err = u.client.Enroll(r.ctx, u.uid, u.password)
	r.ok("enroll", err)
	r.cleanup(func() { _ = u.client.DeleteUser(r.ctx, u.uid) }) // the case may have deleted it
	return u
}

func (u *user) try(handle wire.Handle, password []byte) error {
	_, err := u.client.Verify(u.ctx, u.uid, 0, handle, password)
	return err
}

// token verifies the right password.
func (u *user) token(challenge uint64) authtoken.Token {
	token, err := u.client.Verify(u.ctx, u.uid, challenge, u.Handle, u.password)
	u.ok("verify", err)
	return token
}

func enrollGivesSIDAndHandle(r *run) {
	u := r.newUser(0, "1234")
	r.expect(u.SID != 0, "the SID is zero")
	r.expect(len(u.Handle) == 58 && u.Handle[0] == 2, "the handle is not 58 bytes of version 2: %x", u.Handle)
	r.expect(binary.LittleEndian.Uint64(u.Handle[1:]) == uint64(u.SID), "the handle does not hold the SID")
}

func enrollRefusesEmptyPassword(r *run) {
	_, err := r.gatekeeper().Enroll(r.ctx, firstUID, nil)
	r.refused("enroll", err, wire.ErrGeneral)
}

func verifyGivesToken(r *run) {
	const challenge = 0xfedcba9876543210
	u := r.newUser(0, "1234")
	token := u.token(challenge)
	r.expect(token.Challenge == challenge, "the token's challenge is %#x", token.Challenge)
	r.expect(token.SID == u.SID, "the token's SID is %v, and the user's %v", token.SID, u.SID)
	r.expect(token.Type == authtoken.Password, "the token's type is %d", token.Type)
	r.expect(token.MAC != [32]byte{}, "the token is not signed")
	r.refused("wrong password", u.try(u.Handle, []byte("1235")), wire.ErrGeneral)
}

func verifyRefusesEmptyInput(r *run) {
	u := r.newUser(0, "1234")
	r.refused("no handle and no password", u.try(nil, nil), wire.ErrGeneral)
	r.refused("no handle", u.try(nil, u.password), wire.ErrGeneral)
	r.refused("no password", u.try(u.Handle, nil), wire.ErrGeneral)
}

func everyPasswordByteMatters(r *run) {
	for _, password := range []string{"ABC\x00DEF", string(bytes.Repeat([]byte("A"), 64))} {
		u := r.newUser(0, password)
		u.token(0)
		r.refused("last byte changed", u.try(u.Handle, []byte(password[:len(password)-1]+"!")), wire.ErrGeneral)
	}
}

func alteredHandleIsRefused(r *run) {
	u := r.newUser(0, "1234")
	for field, offset := range map[string]int{"version": 0, "SID": 1, "flags": 10, "signature": 56} {
		altered := slices.Clone(u.Handle)
		r.expect(offset < len(altered), "the handle has only %d bytes", len(altered))
		altered[offset] ^= 4
		r.refused("altered "+field, u.try(altered, u.password), wire.ErrGeneral)
		u.token(0)
	}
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

func trustedReenrollKeepsSID(r *run) {
	u := r.newUser(0, "1234")
	_, err := u.client.Reenroll(r.ctx, u.uid, u.Handle, []byte("0000"), []byte("5678"))
	r.refused("re-enroll with a wrong password", err, wire.ErrGeneral)
	next, err := u.client.Reenroll(r.ctx, u.uid, u.Handle, u.password, []byte("5678"))
	r.ok("re-enroll", err)
	r.expect(next.SID == u.SID, "the SID changed")
	r.ok("new password", u.try(next.Handle, []byte("5678")))
	r.refused("old password with the new handle", u.try(next.Handle, u.password), wire.ErrGeneral)
}

func untrustedReenrollChangesSID(r *run) {
	old, next := r.newUser(0, "1234"), r.newUser(0, "1234")
	r.expect(next.SID != old.SID, "the SID stayed the same")
	r.refused("the old handle", old.try(old.Handle, old.password), wire.ErrGeneral)
	next.token(0)
}

// optional skips a case whose operation the target need not have.
func (r *run) optional(step string, err error) {
	if errors.Is(err, wire.ErrNotImplemented) {
		r.skipf("the target does not implement %s", step)
	}
	r.ok(step, err)
}

func deleteUser(r *run) {
	gone, kept := r.newUser(0, "1234"), r.newUser(1, "5678")
	r.optional("deleteUser", gone.client.DeleteUser(r.ctx, gone.uid))
	r.refused("verify afterwards", gone.try(gone.Handle, gone.password), wire.ErrGeneral)
	r.refused("deleting again", gone.client.DeleteUser(r.ctx, gone.uid), wire.ErrGeneral)
	kept.token(0)
}

func deleteAllUsers(r *run) {
	users := []*user{r.newUser(0, "1111"), r.newUser(1, "2222"), r.newUser(2, "3333")}
	r.optional("deleteAllUsers", users[0].client.DeleteAllUsers(r.ctx))
	for _, u := range users {
		r.refused("verify afterwards", u.try(u.Handle, u.password), wire.ErrGeneral)
	}
}

func handleSurvivesReboot(r *run) {
	u := r.newUser(0, "1234")
	r.reboot()
	r.expect(u.token(0).SID == u.SID, "the SID changed")
}

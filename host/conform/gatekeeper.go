package conform

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// firstUID is far from Android's users, and from its fake ones at 100000.
const firstUID wire.UID = 900000

func gatekeeperCases() []Case {
	return []Case{
		ruled("gatekeeper/enroll-refuses-empty-password", enrollRefusesEmptyPassword, "an empty new password is refused, and changes nothing"),
		ruled("gatekeeper/verify-refuses-empty-input", verifyRefusesEmptyInput, "verify needs a handle and a password"),
		ruled("gatekeeper/every-password-byte-matters", everyPasswordByteMatters, "a password is binary, and only all of it matches"),
		ruled("gatekeeper/sid-is-random", sidIsRandom, "an enroll without a current password gives a random SID of 64 bits"),
		ruled("gatekeeper/sid-is-new-after-reboot", sidIsNewAfterReboot, "a SID never repeats, not even in another boot"),
		ruled("gatekeeper/users-are-apart", usersAreApart, "each uid has an enrollment of its own"),
		ruled("gatekeeper/trusted-reenroll-keeps-sid", trustedReenrollKeepsSID, "the current password, and nothing else, carries the SID over to a new one"),
		ruled("gatekeeper/reenroll-needs-a-live-handle", reenrollNeedsALiveHandle, "a re-enroll needs this user's present SID in the handle, and its password"),
		ruled("gatekeeper/old-handle-outlives-reenroll", oldHandleOutlivesReenroll,
			"after a trusted re-enroll the old handle still takes the old password, since Android may not have stored the new one"),
		ruled("gatekeeper/untrusted-reenroll-changes-sid", untrustedReenrollChangesSID, "an enroll without a current handle ends the user's SID and handles"),
		ruled("gatekeeper/delete-user", deleteUser, "deleteUser ends that user's handles for good, and fails if there is no such user"),
		ruled("gatekeeper/delete-all-users", deleteAllUsers, "deleteAllUsers ends every handle for good"),
		ruled("gatekeeper/change-is-stored-or-refused", gatekeeperChangeIsStoredOrRefused, "an enroll or a delete that cannot be stored is refused"),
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
	u.enroll()
	r.cleanup(func() { _ = u.client.DeleteUser(r.ctx, u.uid) }) // the case may have deleted it
	return u
}

func (u *user) enroll() {
	var err error
	u.Enrollment, err = u.client.Enroll(u.ctx, u.uid, u.password)
	u.ok("enroll", err)
}

func (u *user) reenroll(handle wire.Handle, current []byte) (hal.Enrollment, error) {
	return u.client.Reenroll(u.ctx, u.uid, handle, current, []byte("5678"))
}

// isGone checks that nothing opens with the user's handle.
func (u *user) isGone(when string) {
	u.refused("verify "+when, u.try(u.Handle, u.password), wire.ErrGeneral)
	_, err := u.reenroll(u.Handle, u.password)
	u.refused("re-enroll "+when, err, wire.ErrGeneral)
}

// rawGatekeeper is for requests that the HAL would not make.
func (r *run) rawGatekeeper() *ipc.Client {
	return connect(r, "Gatekeeper", r.Gatekeeper, func(dial ipc.Dialer) *ipc.Client { return ipc.NewClient(dial, wire.Dialect()) })
}

func (u *user) try(handle wire.Handle, password []byte) error {
	_, err := u.client.Verify(u.ctx, u.uid, 0, handle, password)
	return err
}

// token verifies the right password.
func (u *user) token(challenge uint64) authtoken.Token {
	token, err := u.client.Verify(u.ctx, u.uid, challenge, u.Handle, u.password)
	u.ok("verify with the right password", err)
	return token
}

func enrollRefusesEmptyPassword(r *run) {
	u := r.newUser(0, "1234")
	_, err := u.client.Enroll(r.ctx, u.uid, nil)
	r.refused("enroll", err, wire.ErrGeneral)
	_, err = u.client.Reenroll(r.ctx, u.uid, u.Handle, u.password, nil)
	r.refused("re-enroll", err, wire.ErrGeneral)
	u.token(0)
}

func verifyRefusesEmptyInput(r *run) {
	u := r.newUser(0, "1234")
	r.refused("no handle and no password", u.try(nil, nil), wire.ErrGeneral)
	r.refused("no handle", u.try(nil, u.password), wire.ErrGeneral)
	r.refused("no password", u.try(u.Handle, nil), wire.ErrGeneral)
}

func everyPasswordByteMatters(r *run) {
	// Android's own are 32 or 64 bytes long.
	for _, password := range []string{"Ab\x00c\xffd", string(bytes.Repeat([]byte("Pass"), 16)), string(bytes.Repeat([]byte("long"), 32))} {
		u := r.newUser(0, password)
		isWrong := func(how string, guess []byte) {
			u.token(0) // which clears the count
			r.refused("the password "+how, u.try(u.Handle, guess), wire.ErrGeneral)
		}
		last := len(password) - 1
		for _, i := range []int{0, 1, last / 2, last - 1, last} {
			for _, bit := range []byte{0x01, 0x20, 0x80} {
				isWrong(fmt.Sprintf("with a bit of byte %d changed", i), xored(u.password, i, bit))
			}
		}
		isWrong("without its last byte", u.password[:last])
		isWrong("and one more byte", []byte(password+"!"))
		isWrong("and a space", []byte(password+" "))
		isWrong("with two bytes swapped", slices.Concat(u.password[1:2], u.password[:1], u.password[2:]))
	}
}

func xored(data []byte, at int, bit byte) []byte {
	changed := bytes.Clone(data)
	changed[at] ^= bit
	return changed
}

func sidIsRandom(r *run) {
	// Some leave the sign bit alone. By chance, eight bits stay the same less than once in 2^150 runs.
	const enrollments, leastVarying = 24, 56
	u := r.newUser(0, "1234")
	sids, steps := []authtoken.SID{u.SID}, map[authtoken.SID]bool{}
	var varying authtoken.SID
	for range enrollments {
		before := u.SID
		u.enroll()
		r.want(!slices.Contains(sids, u.SID), "a new SID", "the SID %v came twice", u.SID)
		r.want(!steps[u.SID-before], "a random SID", "the SID grows by %v each time", u.SID-before)
		sids, steps[u.SID-before] = append(sids, u.SID), true
		varying |= u.SID ^ before
	}
	count := bits.OnesCount64(uint64(varying))
	r.want(count >= leastVarying, "64 random bits", "only %d bits varied among %d SIDs", count, len(sids))
	r.want(!slices.Contains(sids, r.newUser(1, "1234").SID), "a new SID", "two users got the same SID")
}

func sidIsNewAfterReboot(r *run) {
	r.gatekeeper()
	r.reboot()
	first := r.newUser(0, "1234").SID
	r.reboot()
	r.want(r.newUser(0, "1234").SID != first, "a new SID", "the first SID of two boots was %v", first)
}

func usersAreApart(r *run) {
	var users []*user
	for _, n := range []int{0, 1, 1 << 8, 1 << 16, 1 << 24, 100000} {
		users = append(users, r.newUser(n, "1234"))
	}
	for _, u := range users {
		r.ok(fmt.Sprintf("verify for uid %d, after others were enrolled", u.uid), u.try(u.Handle, u.password))
	}
}

func trustedReenrollKeepsSID(r *run) {
	u := r.newUser(0, "1234")
	_, err := u.reenroll(u.Handle, []byte("0000"))
	r.refused("re-enroll with a wrong password", err, wire.ErrGeneral)
	next, err := u.reenroll(u.Handle, u.password)
	r.ok("re-enroll", err)
	r.want(next.SID == u.SID, "the SID "+u.SID.String(), "the SID changed to %v", next.SID)
	r.refused("old password with the new handle", u.try(next.Handle, u.password), wire.ErrGeneral)
	u.Handle, u.password = next.Handle, []byte("5678")
	r.want(u.token(0).SID == u.SID, "the SID "+u.SID.String(), "the new handle's token has another SID")
}

func reenrollNeedsALiveHandle(r *run) {
	u, other := r.newUser(0, "1234"), r.newUser(1, "9999")
	_, err := u.reenroll(u.Handle, nil)
	r.refused("re-enroll with an empty current password", err, wire.ErrGeneral)
	_, err = ipc.Call(r.ctx, r.rawGatekeeper(), wire.EnrollRequest{UID: u.uid, CurrentHandle: &u.Handle, NewPassword: []byte("5678")})
	r.refused("re-enroll with a handle and no current password", err, wire.ErrGeneral)
	u.token(0)
	_, err = u.reenroll(other.Handle, other.password)
	r.refused("re-enroll with another user's handle and password", err, wire.ErrGeneral)
	_, err = u.reenroll(withSID(other.Handle, u.SID), other.password)
	r.refused("the same, with this user's SID put in", err, wire.ErrGeneral)
	u.token(0)

	reply, err := ipc.Call(r.ctx, r.rawGatekeeper(), wire.EnrollRequest{UID: u.uid, CurrentPassword: new([]byte("0000")), NewPassword: []byte("5678")})
	r.want(err != nil || authtoken.SID(reply.SID) != u.SID, "a refusal, or a new SID", "an enroll with a wrong password and no handle kept the SID")
}

func oldHandleOutlivesReenroll(r *run) {
	u := r.newUser(0, "1234")
	_, err := u.reenroll(u.Handle, u.password)
	r.ok("re-enroll", err)
	r.refused("the new password with the old handle", u.try(u.Handle, []byte("5678")), wire.ErrGeneral)
	r.ok("the old password with the old handle", u.try(u.Handle, u.password))
}

func untrustedReenrollChangesSID(r *run) {
	old, next := r.newUser(0, "1234"), r.newUser(0, "1234")
	r.want(next.SID != old.SID, "a new SID", "the SID stayed the same")
	old.isGone("with the old handle")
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
	// One uid's digits begin the other's.
	gone, kept := r.newUser(0, "1234"), r.newUser(9*int(firstUID), "5678")
	r.optional("deleteUser", gone.client.DeleteUser(r.ctx, gone.uid))
	gone.isGone("afterwards")
	r.refused("deleting again", gone.client.DeleteUser(r.ctx, gone.uid), wire.ErrGeneral)
	r.ok("verify for another user", kept.try(kept.Handle, kept.password))

	gone.enroll()
	r.ok("deleteUser", gone.client.DeleteUser(r.ctx, gone.uid))
	if r.tryReboot() {
		gone.isGone("after a reboot")
	}
}

func deleteAllUsers(r *run) {
	for _, rebooting := range []bool{false, true} {
		users := []*user{r.newUser(0, "1111"), r.newUser(1, "2222"), r.newUser(2, "3333")}
		r.optional("deleteAllUsers", users[0].client.DeleteAllUsers(r.ctx))
		when := "afterwards"
		if rebooting && r.tryReboot() {
			when = "after a reboot"
		}
		for _, u := range users {
			u.isGone(when)
		}
	}
}

func gatekeeperChangeIsStoredOrRefused(r *run) {
	changed, deleted := r.newUser(0, "1234"), r.newUser(1, "1234")
	var next hal.Enrollment
	var enrollErr, deleteErr error
	r.withoutStorage(func() {
		next, enrollErr = changed.client.Enroll(r.ctx, changed.uid, []byte("5678"))
		r.want(enrollErr != nil || countsInSecureStorage(next.Handle), "a refusal", "with storage off, enroll gave a handle whose count is not stored")
		deleteErr = deleted.client.DeleteUser(r.ctx, deleted.uid)
	})
	r.tryReboot()
	if enrollErr == nil {
		r.ok("verify after an enroll that succeeded with storage off", changed.try(next.Handle, []byte("5678")))
		changed.isGone("with the handle that this enroll replaced")
	}
	if deleteErr == nil {
		deleted.isGone("after a deleteUser that succeeded with storage off")
	}
}

// Package hint has the hints that name a command for one of a device's users. Without
// its --user, whoever follows such a hint would change user 0.
//
// A fixed error, such as keystore.ErrNotFound, has its hint for user 0. The command
// chooses the one for its own user by the error's kind.
package hint

import (
	"fmt"

	"github.com/swtee/swtee/apps/gatekeeper/wire"
)

// Command quotes a command line of swtee's, such as "lock set", for a user.
func Command(user wire.UID, line string) string {
	if user == 0 {
		return fmt.Sprintf("`swtee %s`", line)
	}
	return fmt.Sprintf("`swtee %s --user %d`", line, user)
}

// Unlock is for a key that needs authentication.
func Unlock(user wire.UID) string { return "run " + Command(user, "lock unlock") + ", then try again" }

// NoCredential is for a user who needs one.
func NoCredential(user wire.UID) string { return "run " + Command(user, "lock set") }

// HasCredential is for setting a second one.
func HasCredential(user wire.UID) string {
	return fmt.Sprintf("use %s or %s; %s destroys the storage key and the bound keys",
		Command(user, "lock change"), Command(user, "lock recover"), Command(user, "lock set --reset"))
}

// NoRecoveryToken is for a recovery without one.
func NoRecoveryToken(user wire.UID) string {
	return fmt.Sprintf("%s makes one, given the credential; without either, only %s is left",
		Command(user, "lock token"), Command(user, "lock set --reset"))
}

// NoGuessesLeft is for a credential that is locked out for good.
func NoGuessesLeft(user wire.UID) string {
	return fmt.Sprintf("no wait helps: %s takes a recovery token, and %s starts afresh without the user's keys",
		Command(user, "lock recover"), Command(user, "lock set --reset"))
}

// CredentialRequired is for a finger that will not do.
func CredentialRequired(user wire.UID) string {
	return fmt.Sprintf("this touch was not counted; run %s, after any wait that %s shows",
		Command(user, "lock unlock"), Command(user, "lock status"))
}

// NoKey is for an alias that the user does not have.
func NoKey(user wire.UID) string { return Command(user, "key list") + " shows a user's keys" }

// NothingToBind is for a key that would need a credential or a finger.
func NothingToBind(user wire.UID) string {
	return fmt.Sprintf("run %s first, and %s for a fingerprint key", Command(user, "lock set"), Command(user, "finger enroll"))
}

// NoFingers is for a touch by a user who has none.
func NoFingers(user wire.UID) string { return "run " + Command(user, "finger enroll") }

// ListFingers is for a finger's name that is taken, or unknown.
func ListFingers(user wire.UID) string { return Command(user, "finger list") + " shows them" }

package rpmb

// Errors to test for with errors.Is. Each has a Hint() string method that
// gives the remedy.
var (
	// ErrDamaged means that an image is cut short, altered or not an image.
	ErrDamaged error = &hinted{
		"RPMB image is damaged",
		"check the path; a damaged image cannot be repaired, so restore the whole device from a copy or make a new one",
	}
	// ErrNewerFormat means that a later version of this package made the image.
	ErrNewerFormat error = &hinted{
		"RPMB image has a newer format",
		"open it with the swtee that made it, or a later one",
	}
	// ErrNoKey means that the device says it has no key. Nothing authenticates
	// that claim: see [Client.ProgramKey] before acting on it.
	ErrNoKey error = &hinted{
		"RPMB device says it has no key",
		"if this device was set up before, its RPMB was replaced: attach the original",
	}
	// ErrAuthentication means that a reply is not the device's answer to the
	// request: the device has another key, or the frames were tampered with.
	ErrAuthentication error = &hinted{
		"RPMB reply is not authentic",
		"attach the RPMB that this device was set up with, and check whatever relays its frames",
	}
	// ErrExpired means that the write counter has reached its limit. Reads
	// still work; writes never will again.
	ErrExpired error = &hinted{
		"RPMB write counter has expired",
		"this RPMB is read-only for good: make a new device",
	}
	// ErrUnsettled means that a signed write may have landed, or may yet.
	// Call [Client.Settle], then reload whatever was read before.
	ErrUnsettled error = &hinted{
		"RPMB state is unsettled",
		"check that the RPMB device is reachable and its disk works, then try again",
	}
	// ErrRollback means that the device's counter went backwards. The Client
	// that saw it refuses everything from then on.
	ErrRollback error = &hinted{
		"RPMB write counter went backwards",
		"the RPMB image was replaced with an older copy: put the current one back and restart",
	}
)

type hinted struct{ cause, hint string }

func (e *hinted) Error() string { return e.cause }
func (e *hinted) Hint() string  { return e.hint }

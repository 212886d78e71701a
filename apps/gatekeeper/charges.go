package gatekeeper

import (
	"cmp"
	"slices"

	"github.com/swtee/swtee/tee/throttle"
)

// A handle that a trusted re-enroll has superseded still verifies, as in AOSP, and
// all of a user's handles share one count. If any success cleared that count,
// someone who knows an earlier password could guess at a later one without end. So
// each failure is charged to the handle that it was made at, and a success clears
// only that handle's failures.
//
// The one exception is the latest handle, while each was made from the one before.
// Its password is the newest, so it clears every failure. The exception ends when
// a superseded handle is re-enrolled, since an old password can do that too.

// maxCharges keeps a record within one RPMB block.
const maxCharges = 4

// A charge is the failures at one handle. A guess can match only under the
// handle's own salt, and no caller chooses a salt, so the salt names the handle.
type charge struct {
	Salt     uint64
	Failures uint32
}

// withFailure returns the record after a guess at a handle has been counted.
func (r record) withFailure(salt uint64, counted throttle.State) record {
	// A window forgets failures, and then no charge can exceed what it remembers.
	earlier := counted.Failures - 1
	own := charge{Salt: salt, Failures: 1}
	var charges []charge
	for _, c := range r.Charges {
		c.Failures = min(c.Failures, earlier)
		switch {
		case c.Salt == salt:
			own.Failures += c.Failures
		case c.Failures > 0:
			charges = append(charges, c)
		}
	}
	unnamed := uint64(r.Unnamed)
	if len(charges) == maxCharges {
		slices.SortStableFunc(charges, func(a, b charge) int { return cmp.Compare(a.Failures, b.Failures) })
		unnamed += uint64(charges[0].Failures)
		charges = charges[1:]
	}
	charges = append(charges, own)
	r.State, r.Charges = counted, charges
	r.Unnamed = uint32(min(unnamed, uint64(earlier)))
	return r
}

// withSuccess returns the record after the guess that it has just counted turned
// out right. The failures that stay keep the times that they had before it.
func (r record) withSuccess(salt uint64, before throttle.State) record {
	if r.isLatest(salt) {
		return record{SID: r.SID, Latest: r.Latest}
	}
	r.Charges = slices.DeleteFunc(slices.Clone(r.Charges), func(c charge) bool { return c.Salt == salt })
	others := uint64(r.Unnamed)
	for _, c := range r.Charges {
		others += uint64(c.Failures)
	}
	stay := uint32(min(others, uint64(r.State.Failures-1)))
	if stay == 0 {
		return record{SID: r.SID, Latest: r.Latest}
	}
	kept := int(min(uint32(len(before.Times)), stay))
	newest := before.Times[len(before.Times)-kept:]
	r.State = throttle.State{Failures: stay, Boot: before.Boot, Times: newest}
	return r
}

// withSuccessor returns the record after a handle has been re-enrolled as another.
func (r record) withSuccessor(salt, next uint64) record {
	if r.isLatest(salt) {
		r.Latest = &next
	} else {
		r.Latest = nil
	}
	return r
}

func (r record) isLatest(salt uint64) bool { return r.Latest != nil && *r.Latest == salt }

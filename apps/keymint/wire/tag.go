package wire

import (
	"fmt"
	"slices"
	"time"
)

// A Tag names a parameter. Its top four bits give the type of the value, so
// some tags are negative. The constants have the richer types [NumberTag],
// [BytesTag] and [FlagTag]; Tag(c) converts one.
type Tag int32

// The types of TagType.aidl, as the top of a signed 32-bit number.
const (
	typeEnum    = 1 << 28
	typeEnums   = 2 << 28
	typeUint32  = 3 << 28
	typeUint64  = 5 << 28
	typeDate    = 6 << 28
	typeBool    = 7 << 28
	typeBignum  = 8<<28 - 1<<32
	typeBytes   = 9<<28 - 1<<32
	typeUint64s = 10<<28 - 1<<32

	numberMask = 1<<28 - 1
)

func (t Tag) valueType() Tag { return t &^ numberMask }

// number returns the tag without its type, as an attestation numbers it.
func (t Tag) number() int { return int(t & numberMask) }

// Repeats reports whether a list may give the tag several values.
func (t Tag) Repeats() bool { return t.valueType() == typeEnums || t.valueType() == typeUint64s }

// String returns AOSP's name for the tag, such as "KEY_SIZE".
func (t Tag) String() string {
	if row, ok := tags[t]; ok {
		return row.name
	}
	return fmt.Sprintf("TAG_%d", t.number())
}

// A Role is what becomes of a parameter that is given for a new key.
type Role int

// The roles.
const (
	RoleEnforced    Role = iota + 1 // sealed in the blob, and enforced by the TEE
	RoleAdded                       // supplied by the TEE, never by a caller
	RoleKeystore                    // handed back, for Keystore to enforce
	RoleHidden                      // not stored, and needed again for each use
	RoleCertificate                 // shapes the key's certificate
	RoleOperation                   // means something to begin only
)

// A placement says whether a tag is in an ASN.1 AuthorizationList. Its form
// there follows from its type: SET OF INTEGER for an enum that repeats, else
// INTEGER, NULL or OCTET STRING. ROOT_OF_TRUST alone is a SEQUENCE.
type placement int

const (
	notAttested        placement = iota
	attested                     // in the software list for [RoleKeystore], else in the hardware list
	attestedAsSoftware           // in the software list
	wrappedOnly                  // only in the description of a wrapped key
)

// A Date is a time in milliseconds since 1970, as from [time.Time.UnixMilli].
type Date int64

// NoExpiry is the end of the year 9999, which in RFC 5280 means never.
const NoExpiry Date = 253402300799000

// Time returns d in UTC.
func (d Date) Time() time.Time { return time.UnixMilli(int64(d)).UTC() }

// A NumberTag is a tag whose values are numbers, dates or members of an enum.
type NumberTag[T ~int32 | ~uint32 | ~int64 | ~uint64] Tag

// Of returns the parameter that gives t a value.
func (t NumberTag[T]) Of(value T) Param { return Param{tag: Tag(t), number: uint64(value)} }

// Get returns the first value of t in params.
func (t NumberTag[T]) Get(params Params) (value T, ok bool) {
	p, ok := params.find(Tag(t))
	return T(p.number), ok
}

// All returns every value of t in params.
func (t NumberTag[T]) All(params Params) []T {
	var values []T
	for _, p := range params {
		if p.tag == Tag(t) {
			values = append(values, T(p.number))
		}
	}
	return values
}

// Has reports whether params gives t this value.
func (t NumberTag[T]) Has(params Params, value T) bool { return slices.Contains(params, t.Of(value)) }

// A BytesTag is a tag whose value is a byte string or a big-endian number.
type BytesTag Tag

// Of returns the parameter that gives t a copy of value.
func (t BytesTag) Of(value []byte) Param { return Param{tag: Tag(t), bytes: string(value)} }

// Get returns the first value of t in params.
func (t BytesTag) Get(params Params) (value []byte, ok bool) {
	p, ok := params.find(Tag(t))
	if !ok {
		return nil, false
	}
	return []byte(p.bytes), true
}

// A FlagTag is a tag that is true by being there.
type FlagTag Tag

// Set returns the parameter that makes t true.
func (t FlagTag) Set() Param { return Param{tag: Tag(t)} }

// In reports whether t is in params.
func (t FlagTag) In(params Params) bool { return slices.Contains(params, t.Set()) }

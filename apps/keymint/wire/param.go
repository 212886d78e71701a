package wire

import (
	"cmp"
	"fmt"
	"time"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
)

// A Param is a tag with one value. Make and read one through the tag's
// constant, and compare two with ==.
type Param struct {
	tag    Tag
	number uint64
	bytes  string
}

// Params describe a key or an operation.
type Params []Param

func (params Params) find(tag Tag) (Param, bool) {
	for _, p := range params {
		if p.tag == tag {
			return p, true
		}
	}
	return Param{}, false
}

// Tag returns the parameter's tag.
func (p Param) Tag() Tag { return p.tag }

// Role returns what becomes of p when it is given for a new key.
func (p Param) Role() Role {
	// The TEE can destroy a key after one use, but keeps no count.
	if p.tag == Tag(TagUsageCountLimit) && p.number != 1 {
		return RoleKeystore
	}
	return tags[p.tag].role
}

// isKnown is false for a member of an enum that has no name here.
func (p Param) isKnown() bool {
	enum := tags[p.tag].enum
	return enum == nil || enum[int32(p.number)] != ""
}

// Compare orders parameters as key characteristics list them: by signed tag,
// then by value.
func (p Param) Compare(q Param) int {
	return cmp.Or(cmp.Compare(p.tag, q.tag), cmp.Compare(p.number, q.number), cmp.Compare(p.bytes, q.bytes))
}

// value returns what goes on the wire: an int64 for a date or an enum, a
// uint64, a []byte, or true.
func (p Param) value() any {
	switch t := p.tag.valueType(); {
	case t == typeBool:
		return true
	case t == typeBytes, t == typeBignum:
		return []byte(p.bytes)
	case t == typeDate, tags[p.tag].enum != nil:
		return int64(p.number)
	}
	return p.number
}

// String returns a form such as "DIGEST=SHA_2_256". It leaves out the value of
// a hidden parameter, which is a secret.
func (p Param) String() string {
	switch t, row := p.tag.valueType(), tags[p.tag]; {
	case t == typeBool, row.role == RoleHidden:
		return p.tag.String()
	case t == typeBytes, t == typeBignum:
		return fmt.Sprintf("%v=%x", p.tag, p.bytes)
	case t == typeDate:
		return fmt.Sprintf("%v=%s", p.tag, Date(p.number).Time().Format(time.RFC3339))
	case row.enum != nil:
		return fmt.Sprintf("%v=%s", p.tag, enumName(row.enum, int32(p.number)))
	case p.tag == Tag(TagUserSecureID):
		return fmt.Sprintf("%v=%v", p.tag, authtoken.SID(p.number))
	}
	return fmt.Sprintf("%v=%d", p.tag, p.number)
}

type tagged[Value any] struct {
	Tag   Tag
	Value Value
}

// MarshalItem implements [ipc.Marshaler].
func (p Param) MarshalItem() (any, error) { return tagged[any]{p.tag, p.value()}, nil }

// UnmarshalItem implements [ipc.Unmarshaler]. It refuses a tag or a member of
// an enum that it does not know.
func (p *Param) UnmarshalItem(item ipc.Item) (err error) {
	var raw tagged[ipc.Item]
	if err := item.Decode(&raw); err != nil {
		return err
	}
	row, known := tags[raw.Tag]
	*p = Param{tag: raw.Tag}
	switch t := raw.Tag.valueType(); {
	case !known:
		err = ipc.ErrMalformed.With("unknown tag %d", int32(raw.Tag))
	case row.enum != nil:
		var value int32
		err = decodeEnum(raw.Value, row.enum, &value)
		p.number = uint64(value)
	case t == typeEnum, t == typeUint32: // an enum without names is a mask
		p.number, err = decodeNumber[uint32](raw.Value)
	case t == typeUint64, t == typeUint64s:
		p.number, err = decodeNumber[uint64](raw.Value)
	case t == typeDate:
		p.number, err = decodeNumber[int64](raw.Value)
	case t == typeBool:
		var value bool
		if raw.Value.Decode(&value) != nil || !value {
			err = ipc.ErrMalformed.With("%v can only be true", raw.Tag)
		}
	default:
		var value []byte
		err = raw.Value.Decode(&value)
		p.bytes = string(value)
	}
	return err
}

func decodeNumber[T uint32 | uint64 | int64](item ipc.Item) (uint64, error) {
	var value T
	err := item.Decode(&value)
	return uint64(value), err
}

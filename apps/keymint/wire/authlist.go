package wire

import (
	"cmp"
	"encoding/asn1"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
)

// maxListEntries limits the fields of an AuthorizationList, and the members of a set.
const maxListEntries = 256

var errUnknownField = errors.New("unknown field")

// A field is one EXPLICIT member of an ASN.1 AuthorizationList.
type field = asn1.RawValue

func newField(tag Tag, value any, options string) (field, error) {
	der, err := asn1.MarshalWithParams(value, options)
	return field{Class: asn1.ClassContextSpecific, Tag: tag.number(), IsCompound: true, Bytes: der}, err
}

// encodeList returns the fields of an AuthorizationList in ascending order, as
// strict parsers need them.
func encodeList(params Params, fields ...field) ([]field, error) {
	params = slices.Compact(slices.SortedFunc(slices.Values(params), Param.Compare))
	for len(params) > 0 {
		end := 1
		for end < len(params) && params[end].tag == params[0].tag {
			end++
		}
		f, err := encodeField(params[:end])
		if err != nil {
			return nil, err
		}
		fields, params = append(fields, f), params[end:]
	}
	slices.SortFunc(fields, func(a, b field) int { return cmp.Compare(a.Tag, b.Tag) })
	return fields, nil
}

// encodeField takes all the values of one tag.
func encodeField(values Params) (field, error) {
	first := values[0]
	switch t := first.tag.valueType(); {
	case t == typeEnums:
		set := make([]int64, len(values))
		for i, p := range values {
			set[i] = int64(p.number)
		}
		return newField(first.tag, set, "set")
	case len(values) > 1:
		return field{}, fmt.Errorf("%v can have only one value here", first.tag)
	case t == typeBool:
		return newField(first.tag, asn1.NullRawValue, "")
	case t == typeBytes:
		return newField(first.tag, []byte(first.bytes), "")
	case t == typeDate:
		return newField(first.tag, int64(first.number), "")
	}
	return newField(first.tag, new(big.Int).SetUint64(first.number), "")
}

// decodeField returns errUnknownField for a number that no AuthorizationList of
// KeyMint 5 has. A member of an enum may be one that it does not know.
func decodeField(f field) (Params, error) {
	if f.Class != asn1.ClassContextSpecific || !f.IsCompound {
		return nil, errors.New("a field has no explicit tag")
	}
	for tag, row := range tags {
		if tag.number() == f.Tag && row.placement != notAttested {
			params, err := decodeValues(tag, f.Bytes)
			if err != nil {
				return nil, fmt.Errorf("%v: %w", tag, err)
			}
			return params, nil
		}
	}
	return nil, fmt.Errorf("%w %d", errUnknownField, f.Tag)
}

func decodeValues(tag Tag, der []byte) (params Params, err error) {
	numbers := make([]*big.Int, 1)
	switch tag.valueType() {
	case typeBool:
		if !slices.Equal(der, asn1.NullBytes) {
			return nil, errors.New("it is not NULL")
		}
		return Params{{tag: tag}}, nil
	case typeBytes:
		var value []byte
		err := unmarshalDER(der, &value, "")
		return Params{{tag: tag, bytes: string(value)}}, err
	case typeEnums:
		err = unmarshalDER(der, &numbers, "set")
	default:
		err = unmarshalDER(der, &numbers[0], "")
	}
	if err != nil {
		return nil, err
	}
	if len(numbers) > maxListEntries {
		return nil, fmt.Errorf("it has more than %d values", maxListEntries)
	}
	for _, n := range numbers {
		number, ok := fit(tag, n)
		if !ok {
			return nil, errors.New("a value is out of range")
		}
		params = append(params, Param{tag: tag, number: number})
	}
	return params, nil
}

// fit judges the whole number, so that no value passes on its low bits.
func fit(tag Tag, n *big.Int) (number uint64, ok bool) {
	switch t, enum := tag.valueType(), tags[tag].enum; {
	case t == typeDate:
		return uint64(n.Int64()), n.IsInt64()
	case !n.IsUint64():
		return 0, false
	case enum != nil:
		return n.Uint64(), n.Uint64() <= math.MaxInt32
	case t == typeEnum, t == typeUint32:
		return n.Uint64(), n.Uint64() <= math.MaxUint32
	}
	return n.Uint64(), true
}

func unmarshalDER(der []byte, into any, options string) error {
	rest, err := asn1.UnmarshalWithParams(der, into, options)
	switch {
	case err != nil: // its text is a dump of the parser's state
		return errors.New("the DER does not have the expected structure")
	case len(rest) > 0:
		return fmt.Errorf("%d bytes follow the DER", len(rest))
	}
	return nil
}

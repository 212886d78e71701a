package ipc

import (
	"fmt"
	"reflect"
	"strings"
)

// A Marshaler is encoded as the stand-in value that it returns.
type Marshaler interface {
	MarshalItem() (any, error)
}

// Marshal encodes v by the rules of AOSP's Rust HALs, in shortest form:
//
//   - a struct is an array of its exported fields, in order;
//   - a pointer is an option: [] for nil, else [value];
//   - a slice or array of bytes is a byte string, any other slice an array;
//   - integers, booleans and strings are themselves.
//
// There are no maps, floats or nulls, and no struct tags but that of a [Dialect].
func Marshal(v any) ([]byte, error) { return marshalInto(make([]byte, 0, usualSize), v) }

// usualSize is room for most messages.
const usualSize = 128

// marshalInto is Marshal in the memory of empty, as far as that goes.
func marshalInto(empty []byte, v any) ([]byte, error) {
	return appendValue(empty, reflect.ValueOf(v), 0)
}

func appendValue(out []byte, v reflect.Value, depth int) ([]byte, error) {
	if !v.IsValid() || depth > 4*maxNesting {
		return nil, fmt.Errorf("cannot encode a value that is nil or contains itself")
	}
	if v.Kind() != reflect.Pointer && v.NumMethod() > 0 {
		if m, ok := v.Interface().(Marshaler); ok {
			standIn, err := m.MarshalItem()
			if err != nil {
				return nil, err
			}
			return appendValue(out, reflect.ValueOf(standIn), depth+1)
		}
	}
	switch kind := v.Kind(); {
	case v.CanInt() && v.Int() < 0:
		return appendHead(out, majorNegative, uint64(-1-v.Int())), nil
	case v.CanInt():
		return appendHead(out, majorUnsigned, uint64(v.Int())), nil
	case v.CanUint():
		return appendHead(out, majorUnsigned, v.Uint()), nil
	case kind == reflect.Bool && v.Bool():
		return append(out, itemTrue), nil
	case kind == reflect.Bool:
		return append(out, itemFalse), nil
	case kind == reflect.String:
		text := strings.ToValidUTF8(v.String(), "\uFFFD")
		return append(appendHead(out, majorText, uint64(len(text))), text...), nil
	case kind == reflect.Interface:
		return appendValue(out, v.Elem(), depth+1)
	case kind == reflect.Pointer && v.IsNil():
		return appendHead(out, majorArray, 0), nil
	case kind == reflect.Pointer:
		return appendArray(out, 1, func(int) reflect.Value { return v.Elem() }, depth)
	case isBytes(v.Type()):
		return append(appendHead(out, majorBytes, uint64(v.Len())), toBytes(v)...), nil
	case kind == reflect.Slice:
		return appendArray(out, v.Len(), v.Index, depth)
	case kind == reflect.Struct:
		var room [usualFields]int
		fields := exportedFields(room[:0], v)
		return appendArray(out, len(fields), func(i int) reflect.Value { return v.Field(fields[i]) }, depth)
	}
	return nil, fmt.Errorf("cannot encode a %s", v.Type())
}

func appendArray(out []byte, n int, element func(int) reflect.Value, depth int) (_ []byte, err error) {
	out = appendHead(out, majorArray, uint64(n))
	for i := range n {
		if out, err = appendValue(out, element(i), depth+1); err != nil {
			return nil, err
		}
	}
	return out, nil
}

func toBytes(v reflect.Value) []byte {
	if v.Kind() == reflect.Slice {
		return v.Bytes()
	}
	data := make([]byte, v.Len())
	reflect.Copy(reflect.ValueOf(data), v)
	return data
}

func isBytes(t reflect.Type) bool {
	return (t.Kind() == reflect.Slice || t.Kind() == reflect.Array) && t.Elem() == reflect.TypeFor[byte]()
}

// usualFields is how many fields a struct can have before listing them allocates.
const usualFields = 16

func exportedFields(indices []int, v reflect.Value) []int {
	for i := range v.NumField() {
		if v.Field(i).CanInterface() {
			indices = append(indices, i)
		}
	}
	return indices
}

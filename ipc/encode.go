package ipc

import (
	"bytes"
	"fmt"
	"reflect"
	"strings"

	"github.com/fxamacker/cbor/v2"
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
	tree, err := toTree(reflect.ValueOf(v), 0)
	if err != nil {
		return nil, err
	}
	encoded := bytes.NewBuffer(empty)
	if err := cbor.MarshalToBuffer(tree, encoded); err != nil {
		return nil, err
	}
	return encoded.Bytes(), nil
}

func toTree(v reflect.Value, depth int) (any, error) {
	if !v.IsValid() || depth > 4*maxNesting {
		return nil, fmt.Errorf("cannot encode a value that is nil or contains itself")
	}
	if v.Kind() != reflect.Pointer && v.NumMethod() > 0 {
		if m, ok := v.Interface().(Marshaler); ok {
			standIn, err := m.MarshalItem()
			if err != nil {
				return nil, err
			}
			return toTree(reflect.ValueOf(standIn), depth+1)
		}
	}
	switch kind := v.Kind(); {
	case v.CanInt():
		return v.Int(), nil
	case v.CanUint():
		return v.Uint(), nil
	case kind == reflect.Bool:
		return v.Bool(), nil
	case kind == reflect.String:
		return strings.ToValidUTF8(v.String(), "\uFFFD"), nil
	case kind == reflect.Interface:
		return toTree(v.Elem(), depth+1)
	case kind == reflect.Pointer && v.IsNil():
		return []any{}, nil
	case kind == reflect.Pointer:
		return toArray(1, func(int) reflect.Value { return v.Elem() }, depth)
	case isBytes(v.Type()):
		return toBytes(v), nil
	case kind == reflect.Slice:
		return toArray(v.Len(), v.Index, depth)
	case kind == reflect.Struct:
		var room [usualFields]int
		fields := exportedFields(room[:0], v)
		return toArray(len(fields), func(i int) reflect.Value { return v.Field(fields[i]) }, depth)
	}
	return nil, fmt.Errorf("cannot encode a %s", v.Type())
}

func toArray(n int, element func(int) reflect.Value, depth int) (any, error) {
	array := make([]any, n)
	for i := range array {
		var err error
		if array[i], err = toTree(element(i), depth+1); err != nil {
			return nil, err
		}
	}
	return array, nil
}

func toBytes(v reflect.Value) []byte {
	if v.Kind() == reflect.Slice && !v.IsNil() {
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

package ipc

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"unicode/utf8"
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
//
// Marshal refuses what [Unmarshal] could not give back, and names the field: a struct that
// keeps all its content unexported, as time.Time and big.Int do, unless it is a [Marshaler];
// a slice of more than 65,536 elements other than bytes; more than 16 levels of arrays; and
// a string that is not UTF-8. Only in a call or its reply is such a string taken for text
// that people read, and sent with U+FFFD for each bad part.
func Marshal(v any) ([]byte, error) { return encoder{}.marshal(make([]byte, 0, usualSize), v) }

// marshalMessage is Marshal for what travels, and is not stored.
func marshalMessage(v any) ([]byte, error) { return marshalMessageInto(make([]byte, 0, usualSize), v) }

// marshalMessageInto uses the memory of empty, as far as that goes.
func marshalMessageInto(empty []byte, v any) ([]byte, error) {
	return encoder{mendText: true}.marshal(empty, v)
}

const (
	usualSize = 128 // room for most messages
	// maxSteps ends a value that stands in for itself, which opens no array.
	maxSteps = 4 * maxNesting
)

// An encoder is passed by value, and so knows how deep it is.
type encoder struct {
	mendText bool
	arrays   int // that are open
	steps    int // into interfaces and stand-ins
}

// An encodeError says which part of a value cannot be encoded.
type encodeError struct {
	path string // such as .Items[3].Expiry
	why  error
}

func (e *encodeError) Unwrap() error { return e.why }
func (e *encodeError) Error() string {
	if e.path == "" {
		return e.why.Error()
	}
	return strings.TrimPrefix(e.path, ".") + ": " + e.why.Error()
}

// within puts a step before the path of an error.
func within(step string, err error) error {
	if inner, ok := err.(*encodeError); ok { //nolint:errorlint // a Marshaler's own wrapping must stay
		return &encodeError{step + inner.path, inner.why}
	}
	return &encodeError{step, err}
}

func (e encoder) marshal(empty []byte, v any) ([]byte, error) {
	return e.appendValue(empty, reflect.ValueOf(v))
}

func (e encoder) appendValue(out []byte, v reflect.Value) ([]byte, error) {
	if !v.IsValid() || e.steps > maxSteps {
		return nil, errors.New("cannot encode a value that is nil or contains itself")
	}
	if v.Kind() != reflect.Pointer && v.NumMethod() > 0 {
		if m, ok := v.Interface().(Marshaler); ok {
			standIn, err := m.MarshalItem()
			if err != nil {
				return nil, err
			}
			e.steps++
			return e.appendValue(out, reflect.ValueOf(standIn))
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
		return e.appendText(out, v.String())
	case kind == reflect.Interface:
		e.steps++
		return e.appendValue(out, v.Elem())
	case kind == reflect.Pointer:
		return e.appendOption(out, v)
	case isBytes(v.Type()):
		return append(appendHead(out, majorBytes, uint64(v.Len())), toBytes(v)...), nil
	case kind == reflect.Slice:
		return e.appendSlice(out, v)
	case kind == reflect.Struct:
		return e.appendStruct(out, v)
	}
	return nil, fmt.Errorf("cannot encode a %s", v.Type())
}

func (e encoder) appendText(out []byte, text string) ([]byte, error) {
	if !utf8.ValidString(text) {
		if !e.mendText {
			return nil, errors.New("cannot encode a string that is not UTF-8: use a []byte")
		}
		text = strings.ToValidUTF8(text, "\uFFFD")
	}
	return append(appendHead(out, majorText, uint64(len(text))), text...), nil
}

// openArray keeps to the limits of the reader.
func (e *encoder) openArray(out []byte, length int) ([]byte, error) {
	e.arrays++
	if e.arrays > maxNesting {
		return nil, fmt.Errorf("cannot encode more than %d levels of arrays", maxNesting)
	}
	if length > maxElements {
		return nil, fmt.Errorf("cannot encode %d elements: the limit is %d", length, maxElements)
	}
	return appendHead(out, majorArray, uint64(length)), nil
}

func (e encoder) appendOption(out []byte, v reflect.Value) ([]byte, error) {
	if v.IsNil() {
		return e.openArray(out, 0)
	}
	out, err := e.openArray(out, 1)
	if err != nil {
		return nil, err
	}
	return e.appendValue(out, v.Elem())
}

func (e encoder) appendSlice(out []byte, v reflect.Value) ([]byte, error) {
	out, err := e.openArray(out, v.Len())
	if err != nil {
		return nil, err
	}
	for i := range v.Len() {
		out, err = e.appendValue(out, v.Index(i))
		if err != nil {
			return nil, within(fmt.Sprintf("[%d]", i), err)
		}
	}
	return out, nil
}

func (e encoder) appendStruct(out []byte, v reflect.Value) ([]byte, error) {
	var room [usualFields]int
	fields := exportedFields(room[:0], v)
	if len(fields) == 0 && v.Type().Size() > 0 {
		return nil, fmt.Errorf("cannot encode a %s, which has no exported field: use a number, a string or bytes in its place", v.Type())
	}
	out, err := e.openArray(out, len(fields))
	if err != nil {
		return nil, err
	}
	for _, i := range fields {
		out, err = e.appendValue(out, v.Field(i))
		if err == nil {
			continue
		}
		if v.Type() == reflect.TypeFor[message[any]]() { // our envelope is no part of the caller's value
			return nil, err
		}
		return nil, within("."+v.Type().Field(i).Name, err)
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

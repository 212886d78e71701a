package ipc

import (
	"fmt"
	"math"
	"math/big"
	"reflect"
)

// An Item is a parsed value that has not been given a type yet. A field of
// this type accepts anything, to be decoded once its meaning is known.
type Item struct {
	tree any
	// lenient lets a struct ignore fields that a later version appended, and do
	// without those that an earlier one lacks.
	lenient bool
}

// An Unmarshaler decodes itself from an Item.
type Unmarshaler interface {
	UnmarshalItem(Item) error
}

// Unmarshal is the inverse of [Marshal]. It refuses trailing bytes, nesting
// beyond 16, arrays beyond 65,536 elements, and any value that is not exactly
// of the type asked for. Its errors match [ErrMalformed] and quote no content.
func Unmarshal(data []byte, into any) error {
	item, err := parse(data)
	if err != nil {
		return err
	}
	return item.Decode(into)
}

// Decode stores the item in the value that into points to.
func (item Item) Decode(into any) error {
	v := reflect.ValueOf(into)
	if v.Kind() != reflect.Pointer || v.IsNil() {
		return fmt.Errorf("cannot decode into a %T", into)
	}
	return item.store(v.Elem())
}

// UnmarshalItem implements [Unmarshaler].
func (item *Item) UnmarshalItem(from Item) error {
	*item = from
	return nil
}

func (item Item) store(v reflect.Value) error {
	if custom, ok := v.Addr().Interface().(Unmarshaler); ok {
		return custom.UnmarshalItem(item)
	}
	if array, ok := item.tree.([]any); ok {
		return item.storeArray(array, v)
	}
	if !storeScalar(item.tree, v) {
		return mismatch(v)
	}
	return nil
}

func mismatch(v reflect.Value) error { return ErrMalformed.With("not a valid %s", v.Type()) }

func (item Item) storeArray(array []any, v reflect.Value) error {
	var element func(int) reflect.Value
	var room [usualFields]int
	switch kind := v.Kind(); {
	case kind == reflect.Struct:
		fields := exportedFields(room[:0], v)
		for item.lenient && len(array) < len(fields) && v.Type().Field(fields[len(fields)-1]).Tag.Get("ipc") == "appended" {
			fields = fields[:len(fields)-1]
		}
		if len(array) < len(fields) || len(array) > len(fields) && !item.lenient {
			return ErrMalformed.With("%s has %d fields, not %d", v.Type(), len(fields), len(array))
		}
		array, element = array[:len(fields)], func(i int) reflect.Value { return v.Field(fields[i]) }
	case kind == reflect.Pointer && len(array) == 1:
		v.Set(reflect.New(v.Type().Elem()))
		element = func(int) reflect.Value { return v.Elem() }
	case isBytes(v.Type()):
		return mismatch(v)
	case len(array) == 0 && (kind == reflect.Pointer || kind == reflect.Slice):
		v.SetZero()
	case kind == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), len(array), len(array)))
		element = v.Index
	default:
		return mismatch(v)
	}
	for i, tree := range array {
		if err := (Item{tree, item.lenient}).store(element(i)); err != nil {
			return err
		}
	}
	return nil
}

func storeScalar(tree any, v reflect.Value) bool {
	switch x := tree.(type) {
	case uint64:
		if v.CanUint() && !v.OverflowUint(x) {
			v.SetUint(x)
			return true
		}
		return x <= math.MaxInt64 && storeScalar(int64(x), v)
	case int64:
		if v.CanInt() && !v.OverflowInt(x) {
			v.SetInt(x)
			return true
		}
	case big.Int: // AOSP accepts a bignum whose value fits
		if x.IsUint64() {
			return storeScalar(x.Uint64(), v)
		}
		return x.IsInt64() && storeScalar(x.Int64(), v)
	case bool:
		if v.Kind() == reflect.Bool {
			v.SetBool(x)
			return true
		}
	case string:
		if v.Kind() == reflect.String {
			v.SetString(x)
			return true
		}
	case []byte:
		if !isBytes(v.Type()) {
			return false
		}
		if v.Kind() == reflect.Slice {
			v.SetBytes(x)
			return true
		}
		return len(x) == v.Len() && reflect.Copy(v, reflect.ValueOf(x)) == len(x)
	}
	return false
}

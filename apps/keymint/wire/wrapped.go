package wire

import (
	"encoding/asn1"
	"fmt"
	"slices"
)

const maxWrappedSize = 32 << 10

// A WrappedKey is the SecureKeyWrapper of IKeyMintDevice.aidl: a key, encrypted
// with AES-256-GCM under a transport key that only the device can recover.
type WrappedKey struct {
	// TransportKey is XORed with the masking key, then encrypted to a WRAP_KEY key.
	TransportKey []byte
	Nonce        []byte
	// Description comes from [DescribeKey], and is GCM's associated data.
	Description []byte
	Key, Tag    []byte
}

type wrappedKeyDER struct {
	Version             int
	TransportKey, Nonce []byte
	Description         asn1.RawValue
	Key, Tag            []byte
}

type descriptionDER struct {
	Format int32
	Params []field
}

// DescribeKey returns the description of a key that is to be wrapped. In place
// of a SID, USER_SECURE_ID holds the kinds of authenticator whose SID the
// importing device is to fill in.
func DescribeKey(format KeyFormat, params Params) ([]byte, error) {
	for _, p := range params {
		if tags[p.tag].placement == notAttested {
			return nil, fmt.Errorf("a wrapped key cannot have %v", p.tag)
		}
	}
	fields, err := encodeList(params)
	if err != nil {
		return nil, err
	}
	return asn1.Marshal(descriptionDER{int32(format), fields})
}

// Described is the inverse of [DescribeKey]. It refuses a field that it does not
// know, which might be a restriction.
func (w WrappedKey) Described() (format KeyFormat, params Params, _ error) {
	var der descriptionDER
	if err := unmarshalDER(w.Description, &der, ""); err != nil {
		return 0, nil, err
	}
	if len(der.Params) > maxListEntries {
		return 0, nil, fmt.Errorf("it has more than %d fields", maxListEntries)
	}
	for _, f := range der.Params {
		values, err := decodeField(f)
		if err != nil {
			return 0, nil, err
		}
		if i := slices.IndexFunc(values, func(p Param) bool { return !p.isKnown() }); i >= 0 {
			return 0, nil, fmt.Errorf("%v: a value is out of range", values[i].tag)
		}
		params = append(params, values...)
	}
	return KeyFormat(der.Format), params, nil
}

// MarshalBinary returns the DER for [ImportWrappedKeyRequest].
func (w WrappedKey) MarshalBinary() ([]byte, error) {
	return asn1.Marshal(wrappedKeyDER{0, w.TransportKey, w.Nonce, asn1.RawValue{FullBytes: w.Description}, w.Key, w.Tag})
}

// UnmarshalBinary is the inverse of MarshalBinary. It takes up to 32 KiB.
func (w *WrappedKey) UnmarshalBinary(data []byte) error {
	if len(data) > maxWrappedSize {
		return fmt.Errorf("it has more than %d bytes", maxWrappedSize)
	}
	var der wrappedKeyDER
	if err := unmarshalDER(append([]byte{}, data...), &der, ""); err != nil {
		return err
	}
	if der.Version != 0 {
		return fmt.Errorf("it has version %d, not 0", der.Version)
	}
	*w = WrappedKey{der.TransportKey, der.Nonce, der.Description.FullBytes, der.Key, der.Tag}
	return nil
}

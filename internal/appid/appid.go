// Package appid is the AttestationApplicationId, by which an attestation names the
// app that asked for the key.
package appid

import (
	"encoding/asn1"
	"errors"
)

// An ID lists the packages that share the app's user ID, and their signers.
type ID struct {
	Packages []Package `asn1:"set"`
	Signers  [][]byte  `asn1:"set"` // the SHA-256 of each signing certificate
}

// A Package is a package's name and version code.
type Package struct {
	Name    []byte
	Version int64
}

// Marshal returns the value for ATTESTATION_APPLICATION_ID.
func (id ID) Marshal() ([]byte, error) { return asn1.Marshal(id) }

// Parse is the inverse of [ID.Marshal]. KeyMint attests any bytes in that tag.
func Parse(der []byte) (id ID, _ error) {
	if rest, err := asn1.Unmarshal(der, &id); err != nil || len(rest) > 0 {
		return ID{}, errors.New("it is not an AttestationApplicationId")
	}
	return id, nil
}

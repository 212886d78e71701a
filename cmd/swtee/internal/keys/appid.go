package keys

import (
	"encoding/asn1"
	"errors"
)

// An AppID is the AttestationApplicationId, by which an attestation names the app that
// asked for the key: the packages that share the app's user ID, and their signers.
type AppID struct {
	Packages []AppPackage `asn1:"set"`
	Signers  [][]byte     `asn1:"set"` // the SHA-256 of each signing certificate
}

// An AppPackage is a package's name and version code.
type AppPackage struct {
	Name    []byte
	Version int64
}

// Marshal returns the value for ATTESTATION_APPLICATION_ID.
func (id AppID) Marshal() ([]byte, error) { return asn1.Marshal(id) }

// ParseAppID is the inverse of [AppID.Marshal]. KeyMint attests any bytes in that tag.
func ParseAppID(der []byte) (id AppID, _ error) {
	if rest, err := asn1.Unmarshal(der, &id); err != nil || len(rest) > 0 {
		return AppID{}, errors.New("it is not an AttestationApplicationId")
	}
	return id, nil
}

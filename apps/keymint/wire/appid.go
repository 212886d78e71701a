package wire

import (
	"encoding/asn1"
	"errors"
	"slices"
)

// An AppID is the AttestationApplicationId, by which an attestation names the app that
// asked for the key: the packages that share the app's user ID, and their signers.
type AppID struct {
	Packages []AppPackage
	Signers  [][]byte // the SHA-256 of each signing certificate
}

// An AppPackage is a package's name and version code.
type AppPackage struct {
	Name    string
	Version int64
}

type appIDDER struct {
	Packages []appPackageDER `asn1:"set"`
	Signers  [][]byte        `asn1:"set"`
}

type appPackageDER struct {
	Name    []byte
	Version int64
}

// Param returns the ATTESTATION_APPLICATION_ID that has a new key attested as the app's.
func (id AppID) Param() Param {
	der := appIDDER{Signers: id.Signers}
	for _, p := range id.Packages {
		der.Packages = append(der.Packages, appPackageDER{[]byte(p.Name), p.Version})
	}
	value, _ := asn1.Marshal(der) // these types always encode
	return TagAttestationApplicationID.Of(value)
}

// AppID returns the attested app. KeyMint attests any bytes as that, or none.
func (a Attestation) AppID() (AppID, error) {
	value, _ := TagAttestationApplicationID.Get(slices.Concat(a.Hardware, a.Software))
	var der appIDDER
	if rest, err := asn1.Unmarshal(value, &der); err != nil || len(rest) > 0 {
		return AppID{}, errors.New("the attestation has no AttestationApplicationId")
	}
	id := AppID{Signers: der.Signers}
	for _, p := range der.Packages {
		id.Packages = append(id.Packages, AppPackage{string(p.Name), p.Version})
	}
	return id, nil
}

package attestation

import (
	"encoding/hex"
	"fmt"

	"github.com/swtee/swtee/internal/rkp"
)

// A CSRReport is what a request says, and what is wrong with it. It has its byte
// strings in hexadecimal.
type CSRReport struct {
	// Valid means that the request is well formed and well signed. Whether its
	// UDS key is a real device's is another matter.
	Valid      bool           `json:"valid"`
	Problems   []string       `json:"problems"`
	Type       string         `json:"certificate_type"`
	Challenge  string         `json:"challenge"`
	Device     Device         `json:"device_info"`
	UDSKey     string         `json:"uds_key"`
	UDSSigners map[string]int `json:"uds_certificates"` // how many, by signer
	Degenerate bool           `json:"degenerate"`
	Stages     []DICEStage    `json:"dice_chain"`
	Keys       []string       `json:"keys_to_sign"`
}

// A Device is the request's DeviceInfo, under the same names.
type Device struct {
	Brand            string  `json:"brand"`
	Manufacturer     string  `json:"manufacturer"`
	Product          string  `json:"product"`
	Model            string  `json:"model"`
	Device           string  `json:"device"`
	BootState        string  `json:"vb_state"`
	BootloaderState  string  `json:"bootloader_state"`
	BootHash         string  `json:"vbmeta_digest"`
	OSVersion        *string `json:"os_version,omitempty"`
	SystemPatchLevel uint32  `json:"system_patch_level"`
	BootPatchLevel   uint32  `json:"boot_patch_level"`
	VendorPatchLevel uint32  `json:"vendor_patch_level"`
	SecurityLevel    string  `json:"security_level"`
	Fused            *uint32 `json:"fused,omitempty"`
}

// A DICEStage is one certificate of the DICE chain.
type DICEStage struct {
	Issuer          string  `json:"issuer"`
	Subject         string  `json:"subject"`
	Key             string  `json:"key"`
	Profile         string  `json:"profile"`
	Mode            string  `json:"mode,omitempty"`
	Component       string  `json:"component,omitempty"`
	SecurityVersion *uint64 `json:"security_version,omitempty"`
	CodeHash        string  `json:"code_hash,omitempty"`
	AuthorityHash   string  `json:"authority_hash,omitempty"`
}

// InspectCSR decodes and checks a request. It fails only if there is none to
// describe. With anyMode, a boot that is not normal is no problem.
func InspectCSR(data []byte, anyMode bool) (CSRReport, error) {
	request, err := rkp.Parse(data)
	if err != nil {
		return CSRReport{}, err
	}
	r := CSRReport{
		Problems: append([]string{}, request.Check(anyMode)...),
		Type:     request.Type, Challenge: hex.EncodeToString(request.Challenge), Device: describeDevice(request.Device),
		UDSKey: request.Chain.Root.String(), UDSSigners: map[string]int{}, Degenerate: request.Chain.Degenerate(), Keys: []string{},
	}
	r.Valid = len(r.Problems) == 0
	for signer, chain := range request.UDSCertificates {
		r.UDSSigners[signer] = len(chain)
	}
	for _, stage := range request.Chain.Stages {
		r.Stages = append(r.Stages, describeStage(stage))
	}
	for _, key := range request.Keys {
		described := key.String()
		if key.Private != nil {
			described += " (with its private half)"
		}
		r.Keys = append(r.Keys, described)
	}
	return r, nil
}

func describeDevice(d rkp.DeviceInfo) Device {
	return Device{
		Brand: d.Brand, Manufacturer: d.Manufacturer, Product: d.Product, Model: d.Model, Device: d.Device,
		BootState: d.BootState, BootloaderState: d.BootloaderState, BootHash: hex.EncodeToString(d.BootHash), OSVersion: d.OSVersion,
		SystemPatchLevel: d.SystemPatchLevel, BootPatchLevel: d.BootPatchLevel, VendorPatchLevel: d.VendorPatchLevel,
		SecurityLevel: d.SecurityLevel, Fused: d.Fused,
	}
}

// describeStage leaves out what does not decode. The check says if that matters.
func describeStage(s rkp.Stage) DICEStage {
	described := DICEStage{
		Issuer: s.Claims.Issuer, Subject: s.Claims.Subject, Key: s.Key.String(), Profile: s.Profile(),
		CodeHash: hex.EncodeToString(s.Claims.CodeHash), AuthorityHash: hex.EncodeToString(s.Claims.AuthorityHash),
	}
	if mode, err := s.Mode(); err == nil {
		described.Mode = fmt.Sprint(mode)
	}
	if configuration, err := s.Configuration(); err == nil {
		described.Component, described.SecurityVersion = configuration.Name, configuration.SecurityVersion
	}
	return described
}

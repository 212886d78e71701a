package rkp

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"time"
)

// DeviceInfo is what a request says of the device, in version 3.
type DeviceInfo struct {
	Brand            string  `cbor:"brand"`
	Manufacturer     string  `cbor:"manufacturer"`
	Product          string  `cbor:"product"`
	Model            string  `cbor:"model"`
	Device           string  `cbor:"device"`
	BootState        string  `cbor:"vb_state"`
	BootloaderState  string  `cbor:"bootloader_state"`
	BootHash         Bytes   `cbor:"vbmeta_digest"`
	OSVersion        *string `cbor:"os_version,omitempty"`
	SystemPatchLevel uint32  `cbor:"system_patch_level"`
	BootPatchLevel   uint32  `cbor:"boot_patch_level"`
	VendorPatchLevel uint32  `cbor:"vendor_patch_level"`
	SecurityLevel    string  `cbor:"security_level"`
	Fused            *uint32 `cbor:"fused"`
}

// check takes whether the request is a protected VM's, which has states of its own.
func (d DeviceInfo) check(found *problems, ofVM bool) {
	for _, field := range []struct{ name, value string }{
		{"brand", d.Brand}, {"manufacturer", d.Manufacturer}, {"product", d.Product}, {"model", d.Model}, {"device", d.Device},
	} {
		if field.value == "" {
			found.addf("the device has no %s", field.name)
		}
	}
	oneOf := func(name, value string, allowed ...string) {
		if ofVM {
			allowed = []string{"avf"}
		}
		if !slices.Contains(allowed, value) {
			found.addf("the device's %s is %.40q, not %s", name, value, strings.Join(allowed, " or "))
		}
	}
	oneOf("vb_state", d.BootState, "green", "yellow", "orange")
	oneOf("bootloader_state", d.BootloaderState, "locked", "unlocked")
	oneOf("security_level", d.SecurityLevel, "tee", "strongbox")
	if ofVM {
		return
	}

	if len(bytes.Trim(d.BootHash, "\x00")) == 0 {
		found.addf("the device's vbmeta_digest is empty or all zeros")
	}
	if d.OSVersion == nil && d.SecurityLevel == "tee" {
		found.addf("the device has no os_version, which only a StrongBox may leave out")
	}
	if d.Fused == nil || *d.Fused > 1 {
		found.addf("the device's fused is not 0 or 1")
	}
	checkPatchLevel(found, "system_patch_level", d.SystemPatchLevel)
	checkPatchLevel(found, "boot_patch_level", d.BootPatchLevel)
	checkPatchLevel(found, "vendor_patch_level", d.VendorPatchLevel)
}

func checkPatchLevel(found *problems, name string, level uint32) {
	for _, layout := range []string{"200601", "20060102"} {
		if _, err := time.Parse(layout, strconv.FormatUint(uint64(level), 10)); err == nil {
			return
		}
	}
	found.addf("the device's %s is %d, which is not a date as YYYYMM or YYYYMMDD", name, level)
}

package tpm

// A Record is all that a device stores about its TPM.
type Record struct {
	Binding *Binding // nil until the device has met its TPM
	Anchor  *Counter // nil without one
}

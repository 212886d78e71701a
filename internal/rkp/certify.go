package rkp

import (
	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/ipc"
)

// A CertifyRequest sends a request to the device's stand-in for a provisioning
// server, which answers on the port of the TEE's KeyMint.
type CertifyRequest struct {
	CSR []byte
	Now wire.Date // the secure world has no calendar
}

// Certified answers a [CertifyRequest].
type Certified struct {
	// Refusals has the causes, if no key was certified. KeyMint's own
	// refusals have no room for one.
	Refusals []string
	// Chains has one for each key of the request, from the key's certificate to the root's.
	Chains [][]wire.Certificate
}

// Op implements [ipc.Request].
func (CertifyRequest) Op() ipc.Op[Certified] {
	return ipc.Op[Certified]{Code: 0x1000, Name: "signCertificates"}
}

package device

import (
	"testing"

	"github.com/swtee/swtee/tee/tpm"
)

func TestTheTPMIsDescribedWithItsPCRsAndAnchor(t *testing.T) {
	id := identity{TPM: tpm.Spec{Kind: tpm.Device, Address: "/tpm"}, Binding: new(tpm.Binding)}
	if got := id.describeTPM(); got != "device:/tpm" {
		t.Errorf("a plain device: %q", got)
	}
	id.Binding.PCRs, id.Anchor = map[int]string{14: "", 7: ""}, &tpm.Counter{Index: 0x1000020, Token: "private"}
	if got, want := id.describeTPM(), "device:/tpm, bound to PCRs 7,14, anchored at NV index 0x1000020"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

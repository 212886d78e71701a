package statedir

import (
	"testing"

	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/tee/tpm"
)

func TestTheTPMIsDescribedWithItsPCRsAndAnchor(t *testing.T) {
	id := Identity{TPM: tpm.Spec{Kind: tpm.Device, Address: "/tpm"}, Binding: new(tpm.Binding)}
	if got := id.DescribeTPM(); got != "device:/tpm" {
		t.Errorf("a plain device: %q", got)
	}
	id.Binding.PCRs, id.Anchor = map[int]string{14: "", 7: ""}, &tpm.Counter{Index: 0x1000020, Token: "private"}
	if got, want := id.DescribeTPM(), "device:/tpm, bound to PCRs 7,14, anchored at NV index 0x1000020"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAnUpdateThatChangesNothingWritesNothing(t *testing.T) {
	memory := new(disk.Memory)
	markMade := func(id *Identity) { id.Phase = Made }
	if err := NewRecord(memory, NewIdentity()).Update(markMade); err != nil {
		t.Fatal(err)
	}
	stored, err := LoadIdentity(memory)
	if err != nil || stored.Phase != Made {
		t.Fatalf("got %+v, %v", stored, err)
	}
	before := memory.Steps()
	if err := NewRecord(memory, *stored).Update(markMade); err != nil || memory.Steps() != before {
		t.Errorf("%d disk steps, %v", memory.Steps()-before, err)
	}
}

func FuzzIdentity(f *testing.F) {
	memory := new(disk.Memory)
	if err := (Identity{Version: identityVersion, Phase: Made}).save(memory); err != nil {
		f.Fatal(err)
	}
	seed, err := disk.ReadFile(memory, IdentityFile)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, text []byte) {
		if id, err := parseIdentity(text); err == nil && (id.Version != identityVersion || id.Phase != Made) {
			t.Errorf("%q passed for %+v", text, id)
		}
	})
}

package keystoresvc

import (
	"testing"

	"github.com/swtee/swtee/internal/disk"
)

// The file is never made again; a new version adds another beside it.
func TestVersion1OfAProvisionedKeyIsRead(t *testing.T) {
	const name = "provisioned.0.trusted_environment"
	var key provisionedKey
	if err := disk.Load(disk.Dir("testdata/v1"), "host/keystore/"+name, provisionedVersion, &key); err != nil {
		t.Fatal(err)
	}
	own, err := key.certificate()
	if err != nil || own.Subject.Organization[0] != "TEE" || len(key.Chain) != 4 || len(key.Blob) == 0 || len(key.Authority) != 32 {
		t.Errorf("got %+v, %v", key, err)
	}
}

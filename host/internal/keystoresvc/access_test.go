package keystoresvc

import (
	"errors"
	"testing"

	"github.com/swtee/swtee/host/internal/calls"
	"github.com/swtee/swtee/host/internal/service"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/ipc"
)

// The stored key is number 7 of app 10001, and grant 8 lets app 10002 use it.
func TestWhoMayReachAStoredKeyOfVersion2(t *testing.T) {
	files := service.Folder{Disk: disk.Dir("testdata/v2"), Path: "host/keystore"}
	owner, grantee := calls.App{ID: 10001}, calls.App{ID: 10002}
	id, err := new(numberIndex).find(files, 8)
	if err != nil || id != owner.Key("k") {
		t.Fatalf("got %+v, %v", id, err)
	}
	e, _, err := loadEntry(files, fileName(id))
	if err != nil || e.Created != 5 || e.Owner != 6 {
		t.Fatalf("got %+v, %v", e, err)
	}
	key, granted := calls.Descriptor{Domain: calls.DomainKeyID, Number: 7}, calls.Descriptor{Domain: calls.DomainGrant, Number: 8}
	for name, c := range map[string]struct {
		caller calls.App
		key    calls.Descriptor
		needed calls.Permission
		want   error
	}{
		"its owner":                  {owner, key, calls.PermissionGrant, nil},
		"an earlier key's number":    {owner, calls.Descriptor{Domain: calls.DomainKeyID, Number: 1}, calls.PermissionUse, keystore.ErrNotFound},
		"what was granted":           {grantee, granted, calls.PermissionUse, nil},
		"more than was granted":      {grantee, granted, calls.PermissionDelete, ipc.ErrDenied},
		"another's grant":            {calls.App{ID: 10003}, granted, calls.PermissionUse, keystore.ErrNotFound},
		"another user's copy of app": {calls.App{User: 10, ID: 10001}, key, calls.PermissionUse, ipc.ErrDenied},
	} {
		if err := checkAccess(c.caller, c.key, owner, e, c.needed); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

package securestorage

import (
	"fmt"
	"slices"
	"testing"

	"github.com/swtee/swtee/ipc"
)

func fill(write func(name string) error) (written int, err error) {
	for ; ; written++ {
		if err := write(fmt.Sprint("file", written)); err != nil {
			return written, err
		}
	}
}

func TestAQuotaCountsBothClassesAndNeverKeepsAnAppFromShrinking(t *testing.T) {
	ctx, r := t.Context(), newRig(t, 256, nil)
	own, other := r.app(1), r.app(2)
	r.service.ownApps = map[ipc.UUID]int64{{1}: 4096}
	tx := own.Begin()
	tx.Write("hosted", make([]byte, 2000), TamperDetect) // a block and four sectors
	r.must(tx.Commit(ctx))
	written, err := fill(func(name string) error { return own.Write(ctx, name, nil) })
	r.want(err, ErrFull)
	if written != 7 || ipc.AsError(err).Remedy != errQuota.Remedy {
		t.Errorf("after %d files: %v", written, err)
	}
	r.must(other.Write(ctx, "mine", make([]byte, 5000)))

	r.service.ownApps = map[ipc.UUID]int64{{1}: 256}
	r.must(own.Write(ctx, "file0", []byte("the same size")))
	r.must(own.Delete(ctx, "hosted"))
}

func TestOnlyBuiltInAppsTakeFromTheReserveAndNeverAllOfIt(t *testing.T) {
	ctx, r := t.Context(), newRig(t, 256, nil)
	own, builtIn := r.app(1), r.app(2)
	r.service.ownApps = map[ipc.UUID]int64{{1}: 0}
	_, err := fill(func(name string) error { return own.WriteReserved(ctx, name, nil) })
	r.want(err, ErrFull)
	r.want(builtIn.Write(ctx, "new", nil), ErrFull)
	if written, _ := fill(func(name string) error { return builtIn.WriteReserved(ctx, name, nil) }); written != reserve-lastReserve {
		t.Errorf("the reserve took %d files", written)
	}
	r.must(own.Delete(ctx, "file0"))
}

func TestDeletingAnAppLeavesTheOthersFiles(t *testing.T) {
	ctx, r := t.Context(), newRig(t, 256, nil)
	gone, kept := r.app(1), r.app(2)
	r.must(gone.Write(ctx, "a", make([]byte, 1000)))
	r.must(kept.Write(ctx, "a", []byte("kept")))
	r.must(r.service.DeleteApp(ctx, ipc.UUID{1}))
	r.must(r.boot(false))
	if usage, err := r.service.Usage(ctx); err != nil || !slices.Equal(usage, []Usage{{ipc.UUID{2}, 1, 256}}) {
		t.Errorf("got %v, %v", usage, err)
	}
	r.holds(kept, "a", "kept")
}

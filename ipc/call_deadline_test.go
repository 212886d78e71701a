package ipc_test

import (
	"strings"
	"testing"
	"time"

	"github.com/swtee/swtee/ipc"
)

func TestASilentServerIsGivenUpOnByName(t *testing.T) {
	w := newWorld(t)
	w.listen(w.join(1, open("port")), "port")
	client := ipc.NewClient(w.join(2).Dialer("port").Within(time.Millisecond, "the oracle"), ipc.Dialect{})
	defer client.Close()
	_, err := client.Exchange(t.Context(), []byte("question"))
	w.is(err, ipc.ErrTimeout)
	if !strings.Contains(err.Error(), "the oracle was silent for 1ms") {
		t.Error(err)
	}
}

package bench

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/swtee/swtee/host/deviceclient"
)

const (
	maxBoots = 21
	// An idle device is watched for idleWatch, after idleSettle.
	idleSettle, idleWatch = 1500 * time.Millisecond, 2 * time.Second
)

// Idle is what a device costs while nobody calls it, over all its processes.
type Idle struct {
	PSSKiB     int64   `json:"pss_kib"`
	CPUPercent float64 `json:"cpu_percent"` // of one core
}

type process struct{ *exec.Cmd }

func (p process) Close() error {
	_ = p.Process.Signal(syscall.SIGTERM) // it may have ended already
	return p.Wait()
}

// start runs swtee until it says that it is ready.
func (b *bench) start(args ...string) (process, error) {
	p, log := process{exec.CommandContext(b.ctx, b.Program, args...)}, new(bytes.Buffer)
	p.Stderr, p.SysProcAttr = log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	stdout, err := p.StdoutPipe()
	if err != nil {
		return p, err
	}
	if err := p.Start(); err != nil {
		return p, err
	}
	if line, _ := bufio.NewReader(stdout).ReadString('\n'); !strings.HasPrefix(line, "ready") {
		p.Close()
		cause, _, _ := strings.Cut(log.String(), "\n")
		return p, fmt.Errorf("a device did not start: %s", strings.TrimPrefix(cause, "swtee: "))
	}
	return keep(b, p), nil
}

func (b *bench) serve(dir string) (process, error) {
	return b.start(append([]string{"serve", "--state", dir}, b.Flags...)...)
}

// bootAndIdle has the machine to itself, since processes that share the program's
// pages would flatter its memory.
func (b *bench) bootAndIdle() (*measure, *Idle, error) {
	dir, boot := filepath.Join(b.Dir, "boot"), &measure{name: "boot"}
	for made := false; ; made = true {
		start := time.Now()
		server, err := b.serve(dir)
		if err != nil {
			return nil, nil, err
		}
		if made {
			boot.samples = append(boot.samples, time.Since(start))
		}
		if len(boot.samples) == min(maxBoots, b.Samples) {
			defer server.Close()
			return boot, b.idle(dir), nil
		}
		server.Close()
	}
}

func (b *bench) idle(dir string) *Idle {
	control := deviceclient.Connect(dir)
	status, err := control.Status(b.ctx)
	control.Close()
	if err != nil {
		return nil
	}
	pids := []int{status.PID}
	for _, app := range status.Apps {
		pids = append(pids, app.PID)
	}
	if _, ok := memory(pids); !ok {
		return nil
	}
	time.Sleep(idleSettle)
	before := processorTime(pids)
	time.Sleep(idleWatch)
	busy := processorTime(pids) - before
	pss, _ := memory(pids)
	return &Idle{pss, 100 * busy.Seconds() / idleWatch.Seconds()}
}

func memory(pids []int) (kib int64, ok bool) {
	for _, pid := range pids {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", pid))
		_, rest, _ := strings.Cut(string(text), "\nPss:")
		var pss int64
		if _, err := fmt.Sscan(rest, &pss); err != nil {
			return 0, false
		}
		kib += pss
	}
	return kib, true
}

func processorTime(pids []int) (total time.Duration) {
	for _, pid := range pids {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
		for _, thread := range threads {
			text, _ := os.ReadFile(thread)
			var running int64
			_, _ = fmt.Sscan(string(text), &running)
			total += time.Duration(running)
		}
	}
	return total
}

package main

import (
	"bufio"
	"os"
	"os/exec"
	"syscall"
	"testing"
)

func TestAKilledRunLeavesNoDirectory(t *testing.T) {
	needTPM(t)
	t.Parallel()
	temp := t.TempDir()
	run := exec.Command(binary, "run", "--", "sh", "-c", "echo started; exec sleep 600")
	run.Env = append(os.Environ(), "TMPDIR="+temp)
	run.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	output := must(run.StdoutPipe())(t)
	check(t, run.Start())
	must(bufio.NewReader(output).ReadString('\n'))(t)
	check(t, syscall.Kill(-run.Process.Pid, syscall.SIGKILL))
	_ = run.Wait()
	eventually(t, "the directory is gone", func() bool { return len(must(os.ReadDir(temp))(t)) == 0 })
}

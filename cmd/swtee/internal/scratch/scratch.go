// Package scratch makes directories that do not outlive the command, even one that is killed.
package scratch

import (
	"cmp"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/swtee/swtee/ipc"
)

const (
	prefix = "swtee"
	// markFile is in each such directory, and is locked while its command lives.
	markFile = ".scratch"
	// cleanerScript waits for its input to end. A dying device may write for a moment yet.
	cleanerScript = `read _; rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }`
)

// A Dir is a temporary directory. If the command is killed, a shell that it has left
// waiting removes the directory. If that is killed too, the next command's [Make] does.
type Dir struct {
	Path string

	mark     *os.File
	cleaner  *exec.Cmd // nil on a system without a shell
	sweeping sync.WaitGroup
}

// InMemory returns a parent for [Make] that costs no disk, unless TMPDIR chooses another.
func InMemory() string {
	const shared = "/dev/shm"
	if os.Getenv("TMPDIR") != "" || unix.Access(shared, unix.W_OK) != nil {
		return ""
	}
	return shared
}

// Make makes a directory in parent, or in the usual place if that is empty.
func Make(parent string) (*Dir, error) {
	path, err := os.MkdirTemp(parent, prefix)
	if err != nil && parent == "" {
		return nil, ipc.WithHint(err, "set TMPDIR to a directory that you can write to")
	}
	if err != nil {
		return nil, err
	}
	d := &Dir{Path: path}
	if err := d.lockMark(); err != nil {
		return nil, errors.Join(err, d.Remove())
	}
	d.startCleaner()
	d.sweeping.Go(func() { sweep(cmp.Or(parent, os.TempDir())) })
	return d, nil
}

// lockMark names the mark only once it is locked, so that no sweep takes it for dead.
func (d *Dir) lockMark() (err error) {
	name := filepath.Join(d.Path, markFile)
	if d.mark, err = os.Create(name + ".new"); err != nil {
		return err
	}
	if err := unix.Flock(int(d.mark.Fd()), unix.LOCK_EX); err != nil {
		return os.NewSyscallError("flock", err)
	}
	return os.Rename(d.mark.Name(), name)
}

func (d *Dir) startCleaner() {
	cleaner := exec.Command("/bin/sh", "-c", cleanerScript, "swtee-cleaner", d.Path)
	cleaner.Env = []string{"PATH=/usr/bin:/bin:" + os.Getenv("PATH")}
	cleaner.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // or a kill of the whole group would end it
	// The pipe stays open until Wait, or until this process dies.
	if _, err := cleaner.StdinPipe(); err == nil && cleaner.Start() == nil {
		d.cleaner = cleaner
	}
}

// Remove removes the directory and all that is in it.
func (d *Dir) Remove() error {
	d.sweeping.Wait()
	err := os.RemoveAll(d.Path)
	if d.cleaner != nil {
		_ = d.cleaner.Process.Kill()
		_ = d.cleaner.Wait() // it was killed
	}
	d.mark.Close()
	return err
}

// sweep removes this user's directories whose commands have died.
func sweep(parent string) {
	entries, _ := os.ReadDir(parent) // what is missed now is found by a later sweep
	for _, entry := range entries {
		if ours, _ := filepath.Match(prefix+"[0-9]*", entry.Name()); ours && entry.IsDir() {
			removeIfDead(filepath.Join(parent, entry.Name()))
		}
	}
}

func removeIfDead(path string) {
	var dir unix.Stat_t
	if unix.Lstat(path, &dir) != nil || int(dir.Uid) != os.Geteuid() {
		return
	}
	mark, err := os.OpenFile(filepath.Join(path, markFile), os.O_WRONLY, 0)
	if err != nil {
		return
	}
	defer mark.Close()
	if unix.Flock(int(mark.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil {
		_ = os.RemoveAll(path)
	}
}

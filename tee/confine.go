package tee

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/swtee/swtee/tee/internal/sandbox"
)

// A launcher starts an outside program by running itself again with
// programVariable set. That is handled here, and not in Main, so that it works
// from any program that can launch, a test included.
func init() {
	path := os.Getenv(programVariable)
	if path == "" {
		return
	}
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, programVariable+"=") })
	fmt.Fprintln(os.Stderr, sandbox.Exec(path, os.Args, env, descriptorLimit()))
	os.Exit(1)
}

// descriptorLimit is the first descriptor that the launcher did not give.
func descriptorLimit() int {
	files, _ := strconv.Atoi(os.Getenv(filesVariable))
	return firstFileFD + files
}

// nameProcess is only for ps.
func nameProcess() {
	_ = os.WriteFile("/proc/self/comm", []byte("tee:"+os.Getenv(launchedVariable)), 0)
}

func enterSandbox() (protections []Protection) {
	for _, protection := range sandbox.Enter(descriptorLimit()) {
		protections = append(protections, Protection(protection))
	}
	return protections
}

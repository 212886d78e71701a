package secureenv

import (
	"fmt"
	"path/filepath"
	"strings"
)

// qemuArguments puts each service on its console, and QEMU's monitor on the FIFOs
// that tell of resets.
func qemuArguments(dir string) []string {
	pipe := func(id, name string) string {
		return "pipe,id=" + id + ",path=" + strings.ReplaceAll(filepath.Join(dir, name), ",", ",,")
	}
	args := []string{"-device", "virtio-serial,id=swtee"}
	for n, name := range consoles() {
		id := fmt.Sprint("hvc", n)
		backend := "null,id=" + id
		if name != "" {
			backend = pipe(id, name)
		}
		args = append(args, "-chardev", backend, "-device", "virtconsole,bus=swtee.0,chardev="+id)
	}
	return append(args, "-chardev", pipe("swtee-monitor", monitorName), "-mon", "chardev=swtee-monitor,mode=control")
}

// crosvmArguments puts each service on its console. Crosvm counts them from 1.
func crosvmArguments(dir string) (args []string) {
	path := func(name string) string {
		path := filepath.Join(dir, name)
		if strings.ContainsAny(path, `,[]"' `) {
			return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(path) + `"`
		}
		return path
	}
	for n, name := range consoles() {
		backend := "type=sink"
		if name != "" {
			backend = "type=file,path=" + path(name+fromGuest) + ",input=" + path(name+toGuest)
		}
		args = append(args, fmt.Sprintf("--serial=hardware=virtio-console,num=%d,%s", n+1, backend))
	}
	return args
}

// ShellWords writes arguments as a POSIX shell reads them.
func ShellWords(args ...string) string {
	const plain = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-.,=/:+@%"
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = arg
		if arg == "" || strings.Trim(arg, plain) != "" {
			words[i] = "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}

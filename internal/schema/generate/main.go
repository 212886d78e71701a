// Command generate writes the schema, and the Python package's constants, from the Go
// types of the messages. It finds the operations in the source, so there is no list
// that a new one could be missing from.
package main

import (
	"log"
	"os"
	"path/filepath"
)

func main() {
	root, files, err := generate()
	if err != nil {
		log.Fatal(err)
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(root, name), []byte(content), 0o644); err != nil { //nolint:gosec // source files
			log.Fatal(err)
		}
	}
}

// generate returns the top of the checkout, and what belongs in the files below it.
func generate() (root string, files map[string]string, _ error) {
	src, err := readSource()
	if err != nil {
		return "", nil, err
	}
	services, err := src.services()
	if err != nil {
		return "", nil, err
	}
	w := &writer{src: src, defined: map[string]bool{}}
	w.schema(services)
	return src.root, map[string]string{
		"internal/schema/schema.cddl":    w.text(),
		"host/python/swtee/constants.py": python(w.enums),
	}, w.err
}

package main

import (
	"os"
	"path/filepath"
	"testing"
)

func TestTheSchemaAndPythonsConstantsAreThoseOfTheGoTypes(t *testing.T) {
	root, files, err := generate()
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range files {
		if got, err := os.ReadFile(filepath.Join(root, name)); err != nil || string(got) != want {
			t.Errorf("%s is behind the Go types: run `go generate ./internal/schema`", name)
		}
	}
}

func TestAnOperationInANewPlaceIsNotPassedOver(t *testing.T) {
	for _, place := range [][2]string{{"internal/new", "ops.go"}, {callsFolder, "more.go"}, {"apps/weaver", "weaver.go"}} {
		if name, err := serviceOf(place[0], place[1]); err == nil {
			t.Errorf("%s was taken for %q", place, name)
		}
	}
}

package securestorage

import (
	"compress/gzip"
	"io"
	"os"
	"strings"
	"testing"
)

// The files in testdata were written by the first release, and are never made again.
func TestVersion1StillOpens(t *testing.T) {
	r := newRig(t, 256, nil)
	for name, into := range map[string]*memory{"v1-rpmb.gz": &r.image, "v1-data.gz": &r.host} {
		file, err := os.Open("testdata/" + name)
		r.must(err)
		defer file.Close()
		unzipped, err := gzip.NewReader(file)
		r.must(err)
		into.data, err = io.ReadAll(unzipped)
		r.must(err)
	}
	r.must(r.boot(false))
	files := r.app(1)
	for name, repeats := range map[string]int{"inline": 1, "chunks": 100, "hosted": 200} {
		r.holds(files, name, strings.Repeat(name, repeats))
	}
	_, err := files.Read(t.Context(), "deleted")
	r.want(err, ErrNotFound)
}

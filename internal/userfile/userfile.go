// Package userfile reads what a person saved, typed or piped, however their editor or
// shell encoded it. Each read has a limit, and can stop waiting when a context ends.
package userfile

import (
	"context"
	"fmt"
	"io"
	"os"
)

// Read reads a file of at most limit bytes.
func Read(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%q is larger than %d bytes", path, limit)
	}
	return data, err
}

// ReadOrStdin is [Read], except that "-" stands for stdin.
func ReadOrStdin(ctx context.Context, path string, stdin io.Reader, limit int64) ([]byte, error) {
	if path != "-" {
		return Interruptible(ctx, func() ([]byte, error) { return Read(path, limit) }) // it may be a pipe
	}
	data, err := io.ReadAll(io.LimitReader(WithContext(ctx, stdin), limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("the input is larger than %d bytes", limit)
	}
	return data, err
}

package rpmb

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"syscall"
	"time"
)

// Serve offers t to the clients of l on rpmb_dev's socket protocol. A request
// is the number of reply frames and the number of request frames, each a
// uint16 in host byte order from 1 to [MaxFrames], then the request frames.
// The reply is bare frames. A bad count or an error from t ends the connection.
//
// Exchanges run one at a time, and a client that stalls holds up nobody else.
// When ctx is done, Serve closes l and every connection and returns nil.
func Serve(ctx context.Context, l net.Listener, t Transport) error {
	var clients sync.WaitGroup
	defer clients.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer l.Close()
	context.AfterFunc(ctx, func() { l.Close() })

	s := &server{transport: t}
	for {
		conn, err := l.Accept()
		switch {
		case err == nil:
			clients.Go(func() { s.serve(ctx, conn) })
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
			time.Sleep(50 * time.Millisecond) // until a client leaves
		default:
			return fmt.Errorf("accept RPMB client: %w", err)
		}
	}
}

type server struct {
	mu        sync.Mutex // held for an exchange, never while waiting on a client
	transport Transport
}

func (s *server) serve(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	in := bufio.NewReader(conn)
	var out []byte
	for {
		request, replies, err := readRequest(in)
		if err != nil {
			return
		}
		s.mu.Lock()
		reply, err := s.transport.Exchange(ctx, request, replies)
		s.mu.Unlock()
		if err != nil {
			return
		}
		// In one piece: storageproxyd fetches a reply with a single read.
		out = appendFrames(out[:0], reply)
		if _, err := conn.Write(out); err != nil {
			return
		}
	}
}

func appendRequest(b []byte, request []Frame, replies int) []byte {
	b = binary.NativeEndian.AppendUint16(b, uint16(replies))
	b = binary.NativeEndian.AppendUint16(b, uint16(len(request)))
	return appendFrames(b, request)
}

func readRequest(r io.Reader) (request []Frame, replies int, err error) {
	var counts [4]byte
	if _, err := io.ReadFull(r, counts[:]); err != nil {
		return nil, 0, err
	}
	replies = int(binary.NativeEndian.Uint16(counts[:]))
	requests := int(binary.NativeEndian.Uint16(counts[2:]))
	if err := checkCounts(requests, replies); err != nil {
		return nil, 0, err
	}
	request, err = readFrames(r, requests)
	return request, replies, err
}

func appendFrames(b []byte, frames []Frame) []byte {
	for i := range frames {
		b = frames[i].appendTo(b)
	}
	return b
}

func readFrames(r io.Reader, n int) ([]Frame, error) {
	b := make([]byte, n*FrameSize)
	if _, err := io.ReadFull(r, b); err != nil {
		return nil, err
	}
	frames := make([]Frame, n)
	for i := range frames {
		frames[i].decode(b[i*FrameSize:])
	}
	return frames, nil
}

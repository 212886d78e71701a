package guest

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/swtee/swtee/apps/confirmationui/wire"
	"github.com/swtee/swtee/ipc"
)

const (
	// maxConfirmations bounds the connections that are served at once. More wait.
	maxConfirmations = 16
	// confirmationTimeout is how long a client may take to send its request.
	confirmationTimeout = 10 * time.Second
	// acceptPause follows a failure to accept, such as a lack of descriptors.
	acceptPause = 100 * time.Millisecond
)

// A confirmationHeader starts both the request and the reply, of which a connection
// has one each.
type confirmationHeader struct {
	Failed bool
	Size   uint64
}

// A signFunc returns the token for a message that the user has confirmed.
type signFunc func(ctx context.Context, message []byte) ([32]byte, error)

func serveConfirmations(ctx context.Context, listener net.Listener, sign signFunc, log *slog.Logger) error {
	var clients sync.WaitGroup
	defer clients.Wait()
	turns := make(chan struct{}, maxConfirmations)
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return err
		}
		if err != nil {
			log.Warn("a client of ConfirmationUI was not accepted", "cause", err)
			time.Sleep(acceptPause)
			continue
		}
		turns <- struct{}{}
		clients.Go(func() {
			defer func() { <-turns }()
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			_ = conn.SetDeadline(time.Now().Add(confirmationTimeout)) // fails only if it is closed
			reply, err := answerConfirmation(ctx, conn, sign)
			if err != nil {
				log.Warn("a confirmation was not signed", "cause", err)
			}
			_ = conn.SetDeadline(time.Now().Add(confirmationTimeout))
			_, _ = conn.Write(reply) // a client that has gone needs none
		})
	}
}

// answerConfirmation returns a reply whatever happens, and the cause if that is a refusal.
func answerConfirmation(ctx context.Context, client io.Reader, sign signFunc) (reply []byte, _ error) {
	const signed, refused = 0, 1
	refusal := binary.LittleEndian.AppendUint64([]byte{refused}, 0)
	message, err := readConfirmation(client)
	if err != nil {
		return refusal, err
	}
	token, err := sign(ctx, message)
	if err != nil {
		return refusal, err
	}
	return append(binary.LittleEndian.AppendUint64([]byte{signed}, uint64(len(token))), token[:]...), nil
}

func readConfirmation(client io.Reader) ([]byte, error) {
	// A client writes all of its request before it reads, so a hang-up in the middle
	// would keep the refusal from it. This much is read for nothing.
	const maxSkipped = 1 << 20
	var header confirmationHeader
	if err := binary.Read(client, binary.LittleEndian, &header); err != nil {
		return nil, err
	}
	if header.Size > maxSkipped {
		return nil, fmt.Errorf("a message of %d bytes, and the limit is %d", header.Size, wire.MaxMessage)
	}
	message := make([]byte, header.Size)
	if _, err := io.ReadFull(client, message); err != nil {
		return nil, err
	}
	if header.Failed {
		return nil, errors.New("the request has an error for its status")
	}
	return message, nil
}

// confirm has the secure world sign a message.
func (p *power) confirm(ctx context.Context, message []byte) ([32]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return retrying(func() ([32]byte, error) {
		tee, err := p.await(ctx)
		if err != nil {
			return [32]byte{}, err
		}
		return ipc.Call(ctx, tee.confirmation, wire.SignRequest{Message: message})
	})
}

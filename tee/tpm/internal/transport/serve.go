package transport

import (
	"errors"
	"io"
	"os"

	"github.com/google/go-tpm/tpm2/transport"
)

// A Simulator is a TPM in this process's memory. It lets a program supply the
// embedded TPM without this package linking any C.
type Simulator interface {
	transport.TPM

	// NV returns the TPM's non-volatile memory, valid until the next Send.
	NV() []byte
}

// Serve is the body of the process that [OpenOptions.Embedded] describes. It
// gives powerOn the memory kept in dir, or nil to have a new TPM manufactured,
// and expects a TPM that has run TPM2_Startup. Then it answers commands from
// [Open] until the connection closes. The process should print any error to
// its standard error, where [Conn.Send] finds it.
func Serve(dir string, create bool, powerOn func(nv []byte) (Simulator, error)) error {
	socket := os.NewFile(childSocketFD, "socket")
	defer socket.Close()
	state := stateFile{dir, Embedded}
	image, err := state.load(create)
	if err != nil {
		return err
	}
	sim, err := powerOn(image)
	if err != nil {
		return err
	}
	return serve(socket, sim, &saver{file: state, resumed: image != nil})
}

func serve(socket io.ReadWriter, sim Simulator, s *saver) error {
	if err := s.saveIfChanged(sim.NV()); err != nil {
		return err
	}
	for reader := newFrameReader(socket); ; {
		command, err := readFrame(reader)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		response, err := sim.Send(command)
		if err != nil {
			return err
		}
		if err := s.saveIfChanged(sim.NV()); err != nil {
			return err
		}
		if _, err := socket.Write(response); err != nil {
			return err
		}
	}
}

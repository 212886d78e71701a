package rpmb

import (
	"context"
	"fmt"
	"sync"
)

// Device is an emulated RPMB partition. It is safe for concurrent use, and
// reaches the outside world only through its [File].
type Device struct {
	mu      sync.Mutex
	file    File
	image   *image
	signer  *signer // for the image's key
	result  Frame   // the result register; zero when it holds no outcome
	diskErr error   // why the latest store failed, if it did
}

// Open loads the image in f and finishes any write that a power cut
// interrupted. An image refused with [ErrDamaged] or [ErrNewerFormat] is left
// untouched. The caller closes f, and sees to it that no other Device has it.
func Open(f File) (*Device, error) {
	m, err := load(f)
	if err != nil {
		return nil, err
	}
	if err := m.recover(f); err != nil {
		return nil, fmt.Errorf("recover RPMB image: %w", err)
	}
	return &Device{file: f, image: m, signer: newSigner(m.head.key)}, nil
}

// Info describes the device as it is now.
func (d *Device) Info() Info {
	d.mu.Lock()
	defer d.mu.Unlock()
	info := d.image.info()
	if d.diskErr != nil {
		info.Notes = append(info.Notes, "the latest write failed: "+d.diskErr.Error())
	}
	return info
}

// AdvanceCounter moves the write counter forward, durably, as if that many
// writes had been made. At 0xFFFFFFFF it has expired.
func (d *Device) AdvanceCounter(to uint32) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	next := d.image.head.registers
	if to < next.counter {
		return fmt.Errorf("RPMB write counter is %d and cannot go back to %d", next.counter, to)
	}
	next.counter = to
	if d.store(next, nil) != ResultOK {
		return fmt.Errorf("advance RPMB write counter: %w", d.diskErr)
	}
	return nil
}

// Exchange implements [Transport]. It carries out the requests in order and
// answers the last. A write or a key takes effect even if no result request
// follows; the frames fetched then say general failure, and the outcome waits
// in the result register until any other request clears it.
func (d *Device) Exchange(ctx context.Context, request []Frame, replies int) ([]Frame, error) {
	if err := checkCounts(len(request), replies); err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for rest := request; len(rest) > 0; {
		rest = rest[d.execute(rest):]
	}
	reply := make([]Frame, replies)
	d.answer(&request[len(request)-1], reply)
	d.seal(reply)
	return reply, nil
}

// execute carries out the first request and returns how many frames it spans.
func (d *Device) execute(frames []Frame) int {
	n, first := 1, &frames[0]
	switch first.Type {
	case RequestResult:
	case RequestProgramKey:
		d.result = Frame{Type: ResponseProgramKey, Result: d.programKey(first.KeyMAC)}
	case RequestWrite:
		for n < len(frames) && frames[n].Type == RequestWrite {
			n++
		}
		result := d.write(frames[:n])
		d.result = Frame{
			Type: ResponseWrite, Result: result,
			Nonce: first.Nonce, Address: first.Address, Counter: d.image.head.counter,
		}
	default:
		d.result = Frame{}
	}
	return n
}

func (d *Device) programKey(key Key) Result {
	next := d.image.head.registers
	if next.keyed {
		return ResultWriteFailure
	}
	next.keyed, next.key = true, key
	result := d.store(next, nil)
	d.signer = newSigner(d.image.head.key)
	return result
}

// write makes its checks in the order of JESD220G 12.4.7.3.
func (d *Device) write(frames []Frame) Result {
	next := d.image.head.registers
	switch {
	case !next.keyed:
		return ResultNoKey
	case next.expired():
		return ResultWriteFailure
	case int(frames[0].Address)+len(frames) > d.image.size:
		return ResultAddressFailure
	case len(frames) > MaxWriteBlocks || !oneTransfer(frames):
		return ResultGeneralFailure
	case !d.signer.verify(frames):
		return ResultAuthenticationFailure
	case frames[0].Counter != next.counter:
		return ResultCounterFailure
	}
	next.counter++
	return d.store(next, frames)
}

// oneTransfer reports whether the frames agree on what they are part of.
func oneTransfer(frames []Frame) bool {
	for i := range frames {
		f := &frames[i]
		if int(f.Count) != len(frames) || f.Address != frames[0].Address || f.Counter != frames[0].Counter {
			return false
		}
	}
	return true
}

func (d *Device) store(next registers, frames []Frame) Result {
	if d.diskErr = d.image.commit(d.file, next, frames); d.diskErr != nil {
		return ResultWriteFailure
	}
	return ResultOK
}

// answer fills reply with what the device has to say after request.
func (d *Device) answer(request *Frame, reply []Frame) {
	f := Frame{Result: ResultGeneralFailure}
	switch request.Type {
	case RequestResult:
		if d.result.Type != 0 && len(reply) == 1 {
			f = d.result
		}
	case RequestCounter:
		f.Type, f.Nonce = ResponseCounter, request.Nonce
		if !d.image.head.keyed {
			f.Result = ResultNoKey
		} else if len(reply) == 1 {
			f.Result, f.Counter = ResultOK, d.image.head.counter
		}
	case RequestRead:
		f.Type, f.Nonce = ResponseRead, request.Nonce
		f.Address, f.Count = request.Address, uint16(len(reply))
		f.Result = d.checkRead(request, len(reply))
	}
	for i := range reply {
		reply[i] = f
		if f.Type == ResponseRead && f.Result == ResultOK {
			reply[i].Data = *d.image.block(int(f.Address) + i)
		}
	}
}

func (d *Device) checkRead(request *Frame, count int) Result {
	switch {
	case !d.image.head.keyed:
		return ResultNoKey
	case int(request.Address)+count > d.image.size:
		return ResultAddressFailure
	case request.Count != 0 && int(request.Count) != count: // eMMC hosts send 0, UFS hosts the length
		return ResultGeneralFailure
	}
	return ResultOK
}

// seal adds the expiry flag and, where the reply's type has one, the MAC.
func (d *Device) seal(reply []Frame) {
	if d.image.head.expired() {
		for i := range reply {
			reply[i].Result |= ResultExpired
		}
	}
	if t := reply[0].Type; d.image.head.keyed && t != 0 && t != ResponseProgramKey {
		d.signer.sign(reply)
	}
}

package securestorage

import (
	"cmp"
	"context"
	"crypto/cipher"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

// minBlocks leaves room for Weaver's slots and some users.
const minBlocks = 256

// A Config is what a [Service] stands on.
type Config struct {
	RPMB    rpmb.Transport
	RPMBKey rpmb.Key
	Key     [32]byte  // encrypts everything
	Host    rpmb.File // holds the tamper-detect files
	Anchor  Anchor    // optional
	Lineage *Lineage  // optional
	// Booting puts off the anchor's steps until [Service.CatchUp] or the first write,
	// so that a boot which fails later makes none.
	Booting bool
	// Create allows first-time set-up, or finishes one that was cut short.
	// Without it a blank partition is an error, not a new device.
	Create bool
	Guests *Guests // optional
}

// Guests are the apps that the device's owner added, not virtual machines. They
// have no claim on the reserve, and each of their writes is anchored.
type Guests struct {
	Quotas map[ipc.UUID]int64 // of each app, in bytes, or zero for none
}

// A Service keeps the files of all apps.
type Service struct {
	device  *rpmb.Client
	sealer  cipher.AEAD
	anchor  Anchor
	lineage Lineage
	ownApps map[ipc.UUID]int64

	anchorFailed atomic.Bool // since its last step

	mu       sync.Mutex
	erasing  bool
	mounted  bool  // whether the fields below match the partition
	behind   bool  // whether catchUp has work to do
	stepOwed bool  // whether that includes the latest commit's step
	fault    error // why nothing can be written
	super    superblock
	latest   version
	files    map[path]*file
	end      int   // the first block never written
	free     []int // blocks below end
	host     hostFile
}

func newService(config Config) *Service {
	return &Service{
		device: rpmb.NewClient(config.RPMB, config.RPMBKey), sealer: newSealer(config.Key),
		anchor: config.Anchor, lineage: *cmp.Or(config.Lineage, new(Lineage)), ownApps: cmp.Or(config.Guests, new(Guests)).Quotas,
		host: hostFile{file: config.Host},
	}
}

// Open mounts secure storage, and checks every file in it.
func Open(ctx context.Context, config Config) (*Service, error) {
	s := newService(config)
	if err := s.host.checkHeader(); errors.Is(err, ipc.ErrNewerFormat) { // a mount writes
		return nil, err
	}
	if err := s.open(ctx, config.Create); err != nil {
		return nil, err
	}
	if config.Create && len(s.files) == 0 {
		if err := s.begin(ctx); err != nil {
			return nil, err
		}
	}
	if err := s.checkFiles(); err != nil {
		return nil, err
	}
	if config.Booting {
		return s, nil
	}
	if err := s.catchUp(ctx); err != nil {
		return nil, err
	}
	return s, nil
}

// CatchUp makes the writes that [Config.Booting] put off.
func (s *Service) CatchUp(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.readyToWrite(ctx)
}

// Erase destroys every file, all at once, and lets go of the anchor. It works
// on storage that was rolled back or whose host file is damaged. The next
// [Open] needs Config.Create.
func Erase(ctx context.Context, config Config) error {
	s := newService(config)
	s.erasing = true
	if err := s.open(ctx, config.Create); err != nil {
		return err
	}
	next := s.latest + 1
	if err := s.writeSuper(ctx, superblock{Blocks: s.super.Blocks, Committed: next, Floor: next, Binding: s.lineage.current(), Move: s.lineage.Move.ID}); err != nil {
		return err
	}
	return s.mount(ctx)
}

func (s *Service) open(ctx context.Context, create bool) error {
	if create {
		if err := s.device.ProgramKey(ctx); err != nil {
			return err
		}
	}
	// Reading first leaves a foreign or newer partition untouched.
	super, err := s.readSuper(ctx)
	if err == nil && super.Blocks == 0 && create {
		err = s.format(ctx)
	}
	if err == nil {
		err = s.mount(ctx)
	}
	s.mounted = err == nil
	return err
}

func (s *Service) format(ctx context.Context) error {
	blocks, err := s.device.Size(ctx)
	if err != nil {
		return err
	}
	if blocks < minBlocks {
		return ErrFull.With("the RPMB partition has %d blocks, and a device needs %d", blocks, minBlocks)
	}
	if err := s.device.Settle(ctx, scratchBlock); err != nil {
		return err
	}
	// A superblock that was held back may have landed since it was read.
	if super, err := s.readSuper(ctx); err != nil || super.Blocks != 0 {
		return err
	}
	return s.writeSuper(ctx, superblock{Blocks: uint32(blocks), Binding: s.lineage.current()})
}

// begin readies an empty store.
func (s *Service) begin(ctx context.Context) error {
	if err := s.host.format(); err != nil || s.anchor == nil || s.anchored() {
		return err
	}
	value, err := s.anchor.Read(ctx)
	if err != nil {
		return err
	}
	super := s.super
	super.AnchorID, super.AnchorBase = s.anchor.ID(), value-uint64(s.latest)
	super.Binding, super.Move = s.lineage.current(), s.lineage.Move.ID
	s.behind = false // no copy can be ahead of an anchor that is new
	return s.writeSuper(ctx, super)
}

// Mux returns the handlers for [Port].
func (s *Service) Mux() *ipc.Mux {
	mux := new(ipc.Mux)
	route(s, mux, s.read)
	route(s, mux, s.list)
	route(s, mux, s.change)
	route(s, mux, s.changeReserved)
	route(s, mux, s.changeUnanchored)
	route(s, mux, s.deleteAll)
	return mux
}

func (s *Service) isOwnApp(uuid ipc.UUID) bool {
	_, listed := s.ownApps[uuid]
	return listed
}

// route runs a handler for the calling app, alone and with storage mounted.
func route[Req ipc.Request[Reply], Reply any](s *Service, mux *ipc.Mux, handle func(context.Context, ipc.UUID, Req) (Reply, error)) {
	ipc.Handle(mux, func(ctx context.Context, request Req) (reply Reply, err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		// A caller that gave up may have read and written since. Its stale write
		// must not land on top of that.
		if ipc.HungUp(ctx) {
			return reply, ipc.ErrClosed
		}
		caller := ipc.Peer(ctx).UUID
		ready := s.remount
		// An app of the owner's might act on a commit that the anchor has not followed yet.
		if s.isOwnApp(caller) {
			ready = s.readyToWrite
		}
		if err := ready(ctx); err != nil {
			return reply, err
		}
		return handle(ctx, caller, request)
	})
}

func (s *Service) remount(ctx context.Context) error {
	if s.mounted {
		return nil
	}
	if err := s.mount(ctx); err != nil {
		return s.fail(err)
	}
	s.mounted = true
	return nil
}

func (s *Service) readyToWrite(ctx context.Context) error {
	if err := s.remount(ctx); err != nil {
		return err
	}
	if err := s.catchUp(ctx); err != nil {
		return s.fail(err)
	}
	return nil
}

func (s *Service) fail(err error) error {
	s.mounted, s.fault = false, err
	unavailable := ErrUnavailable.With("%v", err)
	if errors.Is(err, rpmb.ErrExpired) {
		return ipc.WithHint(unavailable,
			"this RPMB is read-only for good: after `swtee lab fault expire`, `swtee lab restore` goes back to a snapshot; otherwise make a new device")
	}
	if cause := ipc.AsError(err); cause.Kind == "lab.fault" { // there is no hardware to check
		return ipc.WithHint(unavailable, cause.Remedy)
	}
	return unavailable
}

func (s *Service) read(_ context.Context, owner ipc.UUID, r readRequest) (readReply, error) {
	f := s.files[path{owner, r.Name}]
	if f == nil {
		return readReply{Version: absent}, checkName(r.Name)
	}
	content, err := s.content(f)
	return readReply{f.version, content}, err
}

func (s *Service) list(_ context.Context, owner ipc.UUID, r listRequest) (names []string, _ error) {
	for _, f := range s.under(owner, r.Prefix) {
		names = append(names, f.name)
	}
	slices.Sort(names)
	return names, nil
}

func (s *Service) change(ctx context.Context, owner ipc.UUID, r commitRequest) (struct{}, error) {
	return s.changeKeeping(ctx, owner, r, reserve, s.commit)
}

func (s *Service) changeReserved(ctx context.Context, owner ipc.UUID, r reservedCommitRequest) (struct{}, error) {
	if s.isOwnApp(owner) {
		return s.change(ctx, owner, commitRequest(r))
	}
	return s.changeKeeping(ctx, owner, commitRequest(r), lastReserve, s.commit)
}

func (s *Service) changeUnanchored(ctx context.Context, owner ipc.UUID, r unanchoredCommitRequest) (struct{}, error) {
	if s.isOwnApp(owner) {
		return s.change(ctx, owner, commitRequest(r))
	}
	return s.changeKeeping(ctx, owner, commitRequest(r), lastReserve, s.commitUnanchored)
}

// changeKeeping commits a transaction that leaves at least keep blocks free, or as
// many as it found.
func (s *Service) changeKeeping(ctx context.Context, owner ipc.UUID, r commitRequest, keep int, commit func(context.Context, []*file) error) (done struct{}, err error) {
	if err := r.check(); err != nil {
		return done, err
	}
	for _, read := range r.Seen {
		current := absent
		if f := s.files[path{owner, read.Name}]; f != nil {
			current = f.version
		}
		if current != read.Version {
			return done, ErrConflict.With("%.160q has changed", read.Name)
		}
	}
	if err := s.readyToWrite(ctx); err != nil {
		return done, err
	}
	files, err := s.prepare(owner, r.Changes, keep)
	if errors.Is(err, ErrFull) { // perhaps only in pieces that are too small
		s.gatherHostSpace()
		files, err = s.prepare(owner, r.Changes, keep)
	}
	if err != nil || len(files) == 0 {
		return done, err
	}
	return done, commit(ctx, files)
}

func (s *Service) deleteAll(ctx context.Context, owner ipc.UUID, r deleteAllRequest) (done struct{}, err error) {
	if len(s.under(owner, r.Prefix)) == 0 {
		return done, nil
	}
	if err := s.readyToWrite(ctx); err != nil {
		return done, err
	}
	return done, s.commit(ctx, []*file{{entry: entry{path: path{owner, r.Prefix}, form: deletedPrefix}}})
}

package device

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/internal/disk"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/securestorage"
	"github.com/swtee/swtee/tee/throttle"
)

// A trial is one operation during which the power may fail.
type trial struct {
	// act reports whether the operation was acknowledged. The device is on,
	// unless the disk is blank.
	act func() bool
	// check runs on the device that boots afterwards.
	check func(acknowledged bool) error
}

// sweep cuts the power at every step of a trial, and after each of those cuts at
// every step of the boot that recovers from it. The trial starts from the disk
// that prepare leaves. Only `scripts/test --all` has time for that.
func sweep(t *testing.T, prepare func(*bench) trial) { sweepRecovery(t, testenv.All(), prepare) }

// sweepRecovery cuts each recovery at every step, or else at one, which moves
// along from cut to cut.
func sweepRecovery(t *testing.T, everyStep bool, prepare func(*bench) trial) {
	testenv.Slow(t)
	t.Parallel()
	b, chance := newBench(t), rand.New(rand.NewPCG(1, 2))
	trial := prepare(b)
	wasOn := b.device != nil
	b.off()
	start, cuts, recoveryCuts, step := b.disk, 0, 0, 0
	for finished := false; !finished; cuts++ {
		if b.disk = start.Restart(nil); wasOn {
			b.on()
		}
		var acknowledged bool
		finished = b.cutAt(cuts+1, func() { acknowledged = trial.act() })
		if finished && !acknowledged {
			t.Fatal("the operation fails with the power on")
		}
		interrupted := b.disk
		for again := true; again; again = everyStep && step > 0 {
			step++
			b.disk = interrupted.Restart(chance)
			recovered := b.cutAt(step, func() { _ = b.tryOn() })
			b.disk = b.disk.Restart(chance)
			err := b.tryOn()
			if err == nil {
				err = trial.check(acknowledged)
			}
			if b.off(); err != nil {
				t.Fatalf("cut at step %d (acknowledged: %v), then at step %d of the boot: %v", cuts+1, acknowledged, step, err)
			}
			if recovered {
				step = 0
			} else {
				recoveryCuts++
			}
		}
	}
	t.Logf("%d cut points, and %d more during recovery", cuts, recoveryCuts)
}

// cutAt cuts the power at the nth step of do, or after it, and reports which.
func (b *bench) cutAt(n int, do func()) (finished bool) {
	before := b.disk.Steps()
	b.disk.CutAt(n)
	do()
	b.off()
	return b.disk.Steps()-before < n
}

// oneOf checks that an operation happened wholly or, if it was not acknowledged,
// not at all.
func oneOf[T comparable](got, before, after T, acknowledged bool) error {
	if got == after || got == before && !acknowledged {
		return nil
	}
	return fmt.Errorf("got %v; it was %v before the operation and should be %v after", got, before, after)
}

func pin() []byte       { return []byte("1234") }
func slotKey() []byte   { return []byte("sixteen byte key") }
func slotValue() []byte { return []byte("sixteen byte val") }

// withFailures boots a device on which user 0 and slot 63 have two failures each.
func (b *bench) withFailures() hal.Enrollment {
	ctx := b.on().t.Context()
	user, err := b.gatekeeper.Enroll(ctx, 0, pin())
	b.must(errors.Join(err, b.weaver.Write(ctx, 63, slotKey(), slotValue())))
	for range 2 {
		_, _ = b.gatekeeper.Verify(ctx, 0, 0, user.Handle, []byte("0000"))
		_, _ = b.weaver.Read(ctx, 63, slotValue())
	}
	return user
}

// counted checks a count that was 2 before one guess.
func counted(state hal.Throttle, err error, right, acknowledged bool) error {
	switch {
	case err != nil:
		return err
	case !right:
		return oneOf(state.Failures, 2, 3, acknowledged)
	case state.Failures == 3 && !acknowledged: // counted, and not yet cleared
		return nil
	}
	return oneOf(state.Failures, 2, 0, acknowledged)
}

func TestPowerCutInFirstBoot(t *testing.T) {
	sweep(t, func(b *bench) trial {
		return trial{
			func() bool { return b.tryOn() == nil },
			func(bool) error { return b.weaver.Write(t.Context(), 63, slotKey(), slotValue()) },
		}
	})
}

func TestPowerCutInEnroll(t *testing.T) {
	sweep(t, func(b *bench) trial {
		other := b.withFailures()
		var user hal.Enrollment
		return trial{
			func() bool {
				var err error
				user, err = b.gatekeeper.Enroll(t.Context(), 1, pin())
				return err == nil
			},
			func(acknowledged bool) error {
				_, err := b.gatekeeper.Verify(t.Context(), 0, 0, other.Handle, pin())
				if err == nil && acknowledged {
					_, err = b.gatekeeper.Verify(t.Context(), 1, 0, user.Handle, pin())
				}
				return err
			},
		}
	})
}

func TestPowerCutInReenroll(t *testing.T) {
	sweep(t, func(b *bench) trial {
		user := b.withFailures()
		var next hal.Enrollment
		return trial{
			func() bool {
				var err error
				next, err = b.gatekeeper.Reenroll(t.Context(), 0, user.Handle, pin(), []byte("5678"))
				return err == nil
			},
			func(acknowledged bool) error {
				state, err := b.gatekeeper.Throttle(t.Context(), 0)
				handle, password := user.Handle, pin()
				if acknowledged {
					handle, password = next.Handle, []byte("5678")
				}
				_, verifyErr := b.gatekeeper.Verify(t.Context(), 0, 0, handle, password)
				return errors.Join(counted(state, err, true, acknowledged), verifyErr)
			},
		}
	})
}

func TestPowerCutInVerify(t *testing.T) {
	for name, guess := range map[string][]byte{"right": pin(), "wrong": []byte("0000")} {
		t.Run(name, func(t *testing.T) {
			sweep(t, func(b *bench) trial {
				user := b.withFailures()
				return trial{
					func() bool {
						_, err := b.gatekeeper.Verify(t.Context(), 0, 0, user.Handle, guess)
						return answered(b.gatekeeper.Explain(t.Context(), 0, err))
					},
					func(acknowledged bool) error {
						state, err := b.gatekeeper.Throttle(t.Context(), 0)
						return counted(state, err, name == "right", acknowledged)
					},
				}
			})
		})
	}
}

// answered reports whether a guesser has learnt anything about the guess.
func answered(err error) bool { return err == nil || errors.As(err, new(*throttle.WrongError)) }

func TestPowerCutInWeaverRead(t *testing.T) {
	for name, guess := range map[string][]byte{"right": slotKey(), "wrong": slotValue()} {
		t.Run(name, func(t *testing.T) {
			sweep(t, func(b *bench) trial {
				b.withFailures()
				return trial{
					func() bool {
						_, err := b.weaver.Read(t.Context(), 63, guess)
						return answered(err)
					},
					func(acknowledged bool) error {
						state, err := b.weaver.Throttle(t.Context(), 63)
						return counted(state, err, name == "right", acknowledged)
					},
				}
			})
		})
	}
}

func TestPowerCutInWeaverWrite(t *testing.T) {
	sweep(t, func(b *bench) trial {
		b.withFailures()
		return trial{
			func() bool { return b.weaver.Write(t.Context(), 63, slotValue(), slotKey()) == nil },
			func(acknowledged bool) error {
				old, _ := b.weaver.Read(t.Context(), 63, slotKey())
				replaced, _ := b.weaver.Read(t.Context(), 63, slotValue())
				return oneOf(string(old)+"|"+string(replaced), string(slotValue())+"|", "|"+string(slotKey()), acknowledged)
			},
		}
	})
}

func TestPowerCutInDeleteAllUsers(t *testing.T) {
	sweep(t, func(b *bench) trial {
		b.withFailures()
		_, err := b.gatekeeper.Enroll(t.Context(), 1, pin())
		b.must(err)
		return trial{
			func() bool { return b.gatekeeper.DeleteAllUsers(t.Context()) == nil },
			func(acknowledged bool) error {
				_, first := b.gatekeeper.Throttle(t.Context(), 0)
				_, second := b.gatekeeper.Throttle(t.Context(), 1)
				return oneOf([2]bool{first == nil, second == nil}, [2]bool{true, true}, [2]bool{}, acknowledged)
			},
		}
	})
}

func (b *bench) files() *securestorage.Client {
	return securestorage.NewClient(b.guest("guest", ipc.UUID{1}).Bus)
}

// commitAll writes one file of each form, filled with one letter, and either
// makes or deletes a fourth.
func (b *bench) commitAll(letter byte) error {
	tx := b.files().Begin()
	tx.Write("small", []byte{letter}, securestorage.TamperProof)
	tx.Write("large", bytes.Repeat([]byte{letter}, 300), securestorage.TamperProof)
	tx.Write("hosted", bytes.Repeat([]byte{letter}, 3000), securestorage.TamperDetect)
	if tx.Write("doomed", []byte{letter}, securestorage.TamperProof); letter != 'a' {
		tx.Delete("doomed")
	}
	return tx.Commit(b.t.Context())
}

// letters returns the last letter of each file that commitAll left.
func (b *bench) letters() (letters string, _ error) {
	files := b.files()
	for _, name := range []string{"small", "large", "hosted", "doomed"} {
		data, err := files.Read(b.t.Context(), name)
		if err != nil && !errors.Is(err, securestorage.ErrNotFound) {
			return "", err
		}
		letters += string(data[max(0, len(data)-1):])
	}
	return letters, nil
}

func TestPowerCutInStorageCommit(t *testing.T) {
	sweep(t, func(b *bench) trial {
		b.must(b.on().commitAll('a'))
		return trial{
			func() bool { return b.commitAll('b') == nil },
			func(acknowledged bool) error {
				letters, err := b.letters()
				return errors.Join(err, oneOf(letters, "aaaa", "bbb", acknowledged))
			},
		}
	})
}

func TestTheTestDiskLosesOnlyWhatWasNotSynced(t *testing.T) {
	memory, outcomes := new(disk.Memory), map[string]bool{}
	if err := disk.WriteFile(memory, "file", []byte("....")); err != nil {
		t.Fatal(err)
	}
	file, _ := memory.Open("file")
	_, _ = file.WriteAt([]byte("ab"), 0)
	_, _ = file.WriteAt([]byte("X"), 1)
	for seed := range uint64(200) {
		data, _ := disk.ReadFile(memory.Restart(rand.New(rand.NewPCG(seed, 0))), "file")
		outcomes[string(data)] = true
	}
	if want := map[string]bool{"....": true, "a...": true, ".b..": true, "ab..": true, ".X..": true, "aX..": true}; !maps.Equal(outcomes, want) {
		t.Errorf("got %v", outcomes)
	}
}

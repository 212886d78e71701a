package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/deviceclient"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/testenv"
)

// A labStep is a control or a call, in words that each client's driver knows.
type labStep []string

// A labDriver takes a round's steps with no pause between them, and returns the text of
// each one's error.
type labDriver func(round []labStep) []string

func pick[T any](r *rand.Rand, options ...T) T { return options[r.IntN(len(options))] }

// randomRound returns a control, then the call that its fault must fail if it has one,
// and then calls that must work.
func randomRound(r *rand.Rand) (round []labStep, doomed int) {
	calls := []string{"weaver", "gatekeeper", "unlock", "sign"}
	crash := labStep{"crash", pick(r, "storage", "keymint", "gatekeeper", "weaver", "fingerprint", "hwkey")}
	if r.IntN(2) == 0 {
		round = append(round, pick(r, crash, crash, crash, labStep{"reboot"}, labStep{"restore"}, labStep{"advance"},
			labStep{"set", fmt.Sprint("strongbox=", r.IntN(2) == 0)}, labStep{"clear"}))
	}
	failure := pick(r,
		[2]labStep{{"error", "weaver", "read", pick(r, "FAILED", "INCORRECT_KEY")}, {pick(r, "weaver", "unlock")}},
		[2]labStep{{"error", "gatekeeper", "verify", "GENERAL_FAILURE"}, {pick(r, "gatekeeper", "unlock")}},
		[2]labStep{{"error", pick(r, "keymint", "keystore"), "begin", "SECURE_HW_BUSY"}, {"sign"}},
		[2]labStep{{"write", pick(r, "fail", "lose", "replay")}, {pick(r, calls[:3]...)}},
		[2]labStep{{"write", "power-cut"}, {pick(r, calls[:3]...)}},
	)
	if r.IntN(4) == 0 {
		return append(round, labStep{pick(r, calls...)}), -1
	}
	// The doomed call is made again, to clear the failure that it may have counted.
	return append(round, failure[0], failure[1], labStep{pick(r, calls...)}, failure[1]), len(round) + 1
}

func TestRandomLabControlsCauseNoSpuriousError(t *testing.T) {
	needPython(t, "cbor2")
	rounds := 8
	if testenv.All() {
		rounds = 500 // on each kind of device
	}
	t.Parallel()
	// All six run at once, whatever -parallel says. That is the load.
	var running sync.WaitGroup
	defer running.Wait()
	for name, connect := range map[string]func(*testing.T, string) labDriver{"go": goDriver, "python": pythonDriver, "cli": cliDriver} {
		for _, kind := range []string{"--lab", "--in-memory"} {
			seeded := rand.New(rand.NewPCG(uint64(len(name)), uint64(len(kind))))
			running.Go(func() {
				t.Run(name+kind, func(t *testing.T) { driveRounds(t, connect(t, throwaway(t, kind)), seeded, rounds) })
			})
		}
	}
}

func driveRounds(t *testing.T, drive labDriver, r *rand.Rand, rounds int) {
	for n := range rounds {
		round, doomed := randomRound(r)
		for i, failure := range drive(round) {
			blamed := strings.Contains(failure, "`swtee lab fault ")
			if i == doomed && !blamed || i != doomed && failure != "" {
				t.Fatalf("round %d, %v: step %d gave %q", n, round, i, failure)
			}
		}
	}
}

// throwaway runs a device with a PIN, a key, a slot, an enrollment and a snapshot of those.
func throwaway(t *testing.T, kind string) (dir string) {
	command := exec.Command(binary, "run", kind, "--clock", "manual", "--", "sh", "-c", `echo "$SWTEE_STATE"; read -r _`)
	hold, stdout := must(command.StdinPipe())(t), must(command.StdoutPipe())(t)
	check(t, command.Start())
	t.Cleanup(func() { hold.Close(); _ = command.Wait() })
	dir = strings.TrimSpace(must(bufio.NewReader(stdout).ReadString('\n'))(t))
	for _, args := range []string{"lock set", "key generate k", "gatekeeper enroll --user 7", "weaver write --slot 9", "lab snapshot"} {
		if out, err := typeInto(dir, labSecrets(args), strings.Fields(args)...); err != nil {
			t.Fatalf("%s: %s", args, out)
		}
	}
	return dir
}

const labSecret = "sixteen byte key"

func labSecrets(args string) string {
	if strings.HasPrefix(args, "lock") {
		return "1234\n"
	}
	if strings.HasPrefix(args, "weaver") {
		return fmt.Sprintf("%x\n%[1]x\n", labSecret)
	}
	return labSecret + "\n"
}

func eachStep(take func(labStep) error) labDriver {
	return func(round []labStep) []string {
		failures := make([]string, len(round))
		for i, step := range round {
			if err := take(step); err != nil {
				failures[i] = err.Error()
			}
		}
		return failures
	}
}

func cliDriver(_ *testing.T, dir string) labDriver {
	return eachStep(func(step labStep) error {
		args := map[string]string{
			"crash": "lab fault crash %s", "reboot": "lab reboot", "restore": "lab restore", "advance": "lab advance 1h", "clear": "lab fault clear",
			"set": "lab reboot --set %s", "error": "lab fault error %s --op %s --code %s", "write": "lab fault %s",
			"weaver": "weaver read --slot 9", "gatekeeper": "gatekeeper verify --user 7", "unlock": "lock unlock", "sign": "key sign k",
		}[step[0]]
		for _, word := range step[1:] {
			args = strings.Replace(args, "%s", word, 1)
		}
		if out, err := typeInto(dir, labSecrets(args), strings.Fields(args)...); err != nil {
			return fmt.Errorf("%w: %s", err, out)
		}
		return nil
	})
}

func goDriver(t *testing.T, dir string) labDriver {
	ctx, handle := t.Context(), must(os.ReadFile(filepath.Join(dir, "host/handles/7")))(t)
	lab, weaver, gatekeeper := deviceclient.Connect(dir), hal.NewWeaver(deviceclient.Socket(dir, "weaver")), hal.NewGatekeeper(deviceclient.Socket(dir, "gatekeeper"))
	lock, keys := locksettings.New(deviceclient.Socket(dir, "locksettings")), keystore.New(deviceclient.Socket(dir, "keystore"))
	t.Cleanup(func() { lab.Close(); weaver.Close(); gatekeeper.Close(); lock.Close(); keys.Close() })
	return eachStep(func(step labStep) (err error) {
		switch step[0] {
		case "crash":
			err = lab.Crash(ctx, step[1])
		case "reboot":
			err = lab.Reboot(ctx)
		case "restore":
			err = lab.Restore(ctx, "default")
		case "advance":
			_, err = lab.Advance(ctx, time.Hour)
		case "clear":
			err = lab.ClearFaults(ctx)
		case "set":
			err = lab.RebootSet(ctx, "", step[1])
		case "error":
			err = lab.FailCall(ctx, deviceclient.CallFault{App: step[1], Op: step[2], Code: step[3]})
		case "write":
			err = lab.BreakWrite(ctx, deviceclient.WriteFault(step[1]), 1)
		case "weaver":
			_, err = weaver.Read(ctx, 9, []byte(labSecret))
		case "gatekeeper":
			_, err = gatekeeper.Verify(ctx, 7, 0, handle, []byte(labSecret))
			err = gatekeeper.Explain(ctx, 7, err)
		case "unlock":
			_, err = lock.Unlock(ctx, 0, locksettings.PIN("1234"))
		case "sign":
			err = signOnce(ctx, keys)
		}
		return err
	})
}

func signOnce(ctx context.Context, keys *keystore.Client) error {
	op, err := keys.Begin(ctx, 0, "k", wire.PurposeSign, wire.Params{wire.TagDigest.Of(wire.DigestSHA256)})
	if err == nil {
		_, err = op.Finish(ctx, nil, nil)
	}
	return err
}

func pythonDriver(t *testing.T, dir string) labDriver {
	command := exec.Command(python, "-B", "testdata/labdriver.py", dir, labSecret)
	command.Env, command.Stderr = append(os.Environ(), "PYTHONPATH="+filepath.Join(testenv.Root(t), "host/python")), t.Output()
	stdin, stdout := must(command.StdinPipe())(t), must(command.StdoutPipe())(t)
	check(t, command.Start())
	t.Cleanup(func() { stdin.Close(); _ = command.Wait() })
	replies := json.NewDecoder(stdout)
	return func(round []labStep) (failures []string) {
		check(t, json.NewEncoder(stdin).Encode(round))
		check(t, replies.Decode(&failures))
		return failures
	}
}

package main

import (
	"crypto/rand"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/testenv"
)

// These benchmarks time large inputs and crowded devices, each beside a baseline.
// docs/performance.md has their figures.

var otherBinary = flag.String("swtee", "", "benchmark this `binary`, such as a release's, in place of the checkout's")

func useChosenBinary(b *testing.B) {
	built := binary
	if *otherBinary != "" {
		binary = *otherBinary
	}
	b.Cleanup(func() { binary = built })
}

// A contender is one of the things that a benchmark compares.
type contender struct {
	name string
	run  func()
}

// race has the contenders take turns, so that the machine's moods touch them alike.
// It reports the median of each, and returns those.
func race(b *testing.B, contenders ...contender) (medians []float64) {
	samples := make([][]time.Duration, len(contenders))
	for b.Loop() {
		for i, c := range contenders {
			start := time.Now()
			c.run()
			samples[i] = append(samples[i], time.Since(start))
		}
	}
	b.ReportMetric(0, "ns/op") // a sum of them all means nothing
	for i, c := range contenders {
		slices.Sort(samples[i])
		medians = append(medians, samples[i][len(samples[i])/2].Seconds()*1000)
		b.ReportMetric(medians[i], c.name+"-ms")
	}
	return medians
}

func runProgram(b *testing.B, program string, args ...string) {
	if out, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		b.Fatalf("%s %q: %v\n%s", program, args, err, out)
	}
}

func BenchmarkSign256MiB(b *testing.B) {
	useChosenBinary(b)
	openssl, state, file := testenv.Need(b, "openssl"), b.TempDir(), filepath.Join(b.TempDir(), "large")
	data := make([]byte, 256<<20)
	must(rand.Read(data))(b)
	check(b, os.WriteFile(file, data, 0o600))
	runProgram(b, "sync", file)
	serve(b, state, "--require-sandbox")
	runProgram(b, binary, "key", "generate", "k", "--state", state)
	ms := race(b,
		contender{"swtee", func() { runProgram(b, binary, "key", "sign", "k", "--state", state, "--in", file) }},
		contender{"openssl", func() { runProgram(b, openssl, "dgst", "-sha256", file) }})
	b.ReportMetric(ms[0]/ms[1], "ratio")
}

// withKeys serves a lab device that has so many keys. The function makes another,
// for one of many users, so that none reaches the limit.
func withKeys(b *testing.B, state string, count int) (generate func(user gatekeeper.UID, alias string)) {
	serve(b, state, "--lab", "--require-sandbox")
	keys := keystore.New(device.Socket(state, "keystore"))
	b.Cleanup(func() { keys.Close() })
	generate = func(user gatekeeper.UID, alias string) {
		must(keys.Generate(b.Context(), user, alias, keymint.Params{
			keymint.TagAlgorithm.Of(keymint.AlgorithmEC), keymint.TagECCurve.Of(keymint.CurveP256), keymint.TagNoAuthRequired.Set(),
			keymint.TagPurpose.Of(keymint.PurposeSign), keymint.TagDigest.Of(keymint.DigestSHA256),
		}))(b)
	}
	for n := range count {
		generate(0, fmt.Sprint("stored", n))
	}
	return generate
}

// BenchmarkNewKey adds to both devices, so run it with -benchtime 90x or less.
func BenchmarkNewKey(b *testing.B) {
	useChosenBinary(b)
	among := func(count int) contender {
		generate, made := withKeys(b, b.TempDir(), count), 0
		return contender{fmt.Sprint(count, "-keys"), func() {
			made++
			generate(gatekeeper.UID(made/96), fmt.Sprint(made))
		}}
	}
	ms := race(b, among(4000), among(400))
	b.ReportMetric(ms[0]/ms[1], "ratio")
}

// BenchmarkLockSet adds to both devices, so run it with -benchtime 30x or so.
func BenchmarkLockSet(b *testing.B) {
	useChosenBinary(b)
	among := func(count int) contender {
		state, user := b.TempDir(), gatekeeper.UID(0)
		serve(b, state, "--require-sandbox")
		lock := locksettings.New(device.Socket(state, "locksettings"))
		b.Cleanup(func() { lock.Close() })
		set := func() {
			check(b, lock.Set(b.Context(), user, locksettings.PIN("1234")))
			user++
		}
		for range count {
			set()
		}
		return contender{fmt.Sprint(count, "-users"), set}
	}
	ms := race(b, among(1000), among(100))
	b.ReportMetric(ms[0]/ms[1], "ratio")
}

func BenchmarkSnapshotOf4000Keys(b *testing.B) {
	useChosenBinary(b)
	state, copies, turn := b.TempDir(), b.TempDir(), 0
	withKeys(b, state, 4000)
	control := connect(b, state).control
	ms := race(b,
		contender{"cp", func() {
			turn++
			to := filepath.Join(copies, fmt.Sprint(turn))
			check(b, os.Mkdir(to, 0o700))
			runProgram(b, "cp", "-a", filepath.Join(state, "rpmb.img"), filepath.Join(state, "storage"), filepath.Join(state, "host"), to)
			runProgram(b, "sync", "-f", to)
		}},
		contender{"snapshot", func() { check(b, control.Snapshot(b.Context(), fmt.Sprint(turn))) }},
		contender{"again", func() { check(b, control.Snapshot(b.Context(), fmt.Sprint(turn))) }}, // it replaces that one
		contender{"restore", func() { check(b, control.Restore(b.Context(), fmt.Sprint(turn))) }},
		contender{"reboot", func() { check(b, control.Reboot(b.Context())) }})
	b.ReportMetric(ms[1]/ms[0], "snapshot-ratio")
	b.ReportMetric(ms[2]/ms[0], "again-ratio")
	b.ReportMetric((ms[3]-ms[4])/ms[0], "restore-ratio") // less the boot
}

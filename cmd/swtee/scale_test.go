package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"filippo.io/mldsa"

	gatekeeper "github.com/swtee/swtee/apps/gatekeeper/wire"
	keymint "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/device"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/keystore"
	"github.com/swtee/swtee/host/locksettings"
	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/tee/authtoken"
)

// These benchmarks time large inputs, crowded devices and boots, each beside a baseline.
// docs/performance.md has their figures.

var (
	otherBinary   = flag.String("swtee", "", "benchmark this `binary` in place of one built from the checkout")
	releaseBinary = flag.String("release", "", "the `binary` that BenchmarkBoot compares with")
)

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
	tidy func() // optional, and not timed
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
			if c.tidy != nil {
				c.tidy()
			}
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
		contender{name: "swtee", run: func() { runProgram(b, binary, "key", "sign", "k", "--state", state, "--in", file) }},
		contender{name: "openssl", run: func() { runProgram(b, openssl, "dgst", "-sha256", file) }})
	b.ReportMetric(ms[0]/ms[1], "ratio")
}

func keyMint5(b *testing.B) *hal.KeyMint {
	useChosenBinary(b)
	state, config := b.TempDir(), filepath.Join(b.TempDir(), "five.toml")
	check(b, os.WriteFile(config, []byte("boot.keymint_version = 5"), 0o600))
	serve(b, state, "--require-sandbox", "--config", config)
	client := hal.NewKeyMint(device.Socket(state, "keymint"))
	b.Cleanup(func() { client.Close() })
	return client
}

// BenchmarkGenerateKey makes a key and its certificate through KeyMint's socket, and a
// bare key with the library.
func BenchmarkGenerateKey(b *testing.B) {
	client := keyMint5(b)
	for _, kind := range []struct {
		name    string
		params  keymint.Params
		library func(*testing.B)
	}{
		{
			"P-256", keymint.Params{keymint.TagAlgorithm.Of(keymint.AlgorithmEC), keymint.TagECCurve.Of(keymint.CurveP256)},
			func(b *testing.B) { must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(b) },
		},
		{
			"RSA-2048", keymint.Params{keymint.TagAlgorithm.Of(keymint.AlgorithmRSA), keymint.TagKeySize.Of(2048), keymint.TagRSAPublicExponent.Of(65537)},
			func(b *testing.B) { must(rsa.GenerateKey(rand.Reader, 2048))(b) },
		},
		{
			"ML-DSA-65", keymint.Params{keymint.TagAlgorithm.Of(keymint.AlgorithmMLDSA), keymint.TagMLDSAVariant.Of(keymint.MLDSA65)},
			func(b *testing.B) { must(mldsa.GenerateKey(mldsa.MLDSA65()))(b) },
		},
	} {
		params := append(keymint.Params{
			keymint.TagPurpose.Of(keymint.PurposeSign), keymint.TagCertificateNotBefore.Of(0), keymint.TagCertificateNotAfter.Of(keymint.NoExpiry),
		}, kind.params...)
		b.Run(kind.name, func(b *testing.B) {
			ms := race(b,
				contender{name: "socket", run: func() { must(client.GenerateKey(b.Context(), params, nil))(b) }},
				contender{name: "library", run: func() { kind.library(b) }})
			b.ReportMetric(ms[0]/ms[1], "ratio")
		})
	}
}

// BenchmarkMLDSA signs through KeyMint's socket, and with the library alone.
func BenchmarkMLDSA(b *testing.B) {
	client := keyMint5(b)
	use := keymint.Params{keymint.TagDigest.Of(keymint.DigestNone)}
	private := must(mldsa.GenerateKey(mldsa.MLDSA65()))(b)
	key := must(client.ImportKey(b.Context(), append(keymint.Params{
		keymint.TagAlgorithm.Of(keymint.AlgorithmMLDSA), keymint.TagMLDSAVariant.Of(keymint.MLDSA65), keymint.TagPurpose.Of(keymint.PurposeSign),
		keymint.TagCertificateNotBefore.Of(0), keymint.TagCertificateNotAfter.Of(keymint.NoExpiry),
	}, use...), keymint.FormatRaw, private.Bytes(), nil))(b)
	message := make([]byte, 32)
	const signatures = 50 // each takes a random number of tries
	ms := race(b,
		contender{name: "socket", run: func() {
			for range signatures {
				op := must(client.Begin(b.Context(), keymint.PurposeSign, key.Blob, use, authtoken.Token{}))(b)
				must(op.Finish(b.Context(), message, nil, authtoken.Token{}))(b)
			}
		}},
		contender{name: "library", run: func() {
			for range signatures {
				must(private.Sign(nil, message, nil))(b)
			}
		}})
	b.ReportMetric(ms[0]/ms[1], "ratio")
}

// withKeys serves a lab device that has so many keys.
func withKeys(b *testing.B, state string, count int) *keystore.Client {
	serve(b, state, "--lab", "--require-sandbox")
	keys := keystore.New(device.Socket(state, "keystore"))
	b.Cleanup(func() { keys.Close() })
	for n := range count {
		generateP256(b, keys, fmt.Sprint("stored", n))
	}
	return keys
}

func generateP256(b *testing.B, keys *keystore.Client, alias string) {
	must(keys.Generate(b.Context(), 0, alias, keymint.Params{
		keymint.TagAlgorithm.Of(keymint.AlgorithmEC), keymint.TagECCurve.Of(keymint.CurveP256), keymint.TagNoAuthRequired.Set(),
		keymint.TagPurpose.Of(keymint.PurposeSign), keymint.TagDigest.Of(keymint.DigestSHA256),
	}))(b)
}

func BenchmarkNewKey(b *testing.B) {
	useChosenBinary(b)
	among := func(count int) contender {
		keys := withKeys(b, b.TempDir(), count)
		return contender{
			name: fmt.Sprint(count, "-keys"),
			run:  func() { generateP256(b, keys, "new") },
			tidy: func() { check(b, keys.Delete(b.Context(), 0, "new")) },
		}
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
		return contender{name: fmt.Sprint(count, "-users"), run: set}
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
		contender{name: "cp", run: func() {
			turn++
			to := filepath.Join(copies, fmt.Sprint(turn))
			check(b, os.Mkdir(to, 0o700))
			runProgram(b, "cp", "-a", filepath.Join(state, "rpmb.img"), filepath.Join(state, "storage"), filepath.Join(state, "host"), to)
			runProgram(b, "sync", "-f", to)
		}},
		contender{name: "snapshot", run: func() { check(b, control.Snapshot(b.Context(), fmt.Sprint(turn))) }},
		contender{name: "again", run: func() { check(b, control.Snapshot(b.Context(), fmt.Sprint(turn))) }}, // it replaces that one
		contender{name: "restore", run: func() { check(b, control.Restore(b.Context(), fmt.Sprint(turn))) }},
		contender{name: "reboot", run: func() { check(b, control.Reboot(b.Context())) }})
	b.ReportMetric(ms[1]/ms[0], "snapshot-ratio")
	b.ReportMetric(ms[2]/ms[0], "again-ratio")
	b.ReportMetric((ms[3]-ms[4])/ms[0], "restore-ratio") // less the boot
}

func BenchmarkBoot(b *testing.B) {
	if *releaseBinary == "" {
		b.Skip("it needs -release")
	}
	useChosenBinary(b)
	booting := func(name, program string) contender {
		var running *server
		state := b.TempDir()
		boot := func() {
			running = must(launch(exec.Command(program, "serve", "--state", state, "--require-sandbox")))(b)
		}
		stop := func() { check(b, running.end(syscall.SIGTERM)) }
		boot() // this one makes the device
		stop()
		return contender{name: name, run: boot, tidy: stop}
	}
	ms := race(b, booting("swtee", binary), booting("release", *releaseBinary))
	b.ReportMetric(ms[0]/ms[1], "ratio")
}

func BenchmarkRunInMemory(b *testing.B) {
	useChosenBinary(b)
	running := func(name, flag string) contender {
		return contender{name: name, run: func() { runProgram(b, binary, "run", flag, "--", "true") }}
	}
	ms := race(b, running("in-memory", "--in-memory"), running("processes", "--lab"))
	b.ReportMetric(ms[0]/ms[1], "ratio")
}

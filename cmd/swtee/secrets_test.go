package main

import (
	"bytes"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/sharedsecret"
	"github.com/swtee/swtee/tee/tpm"
)

// tap makes a directory whose sockets lead to a device's, and records what goes by.
func tap(t *testing.T, dir string, requests, replies io.Writer) (tapped string) {
	tapped = t.TempDir()
	check(t, os.Mkdir(filepath.Join(tapped, "run"), 0o700))
	for _, socket := range must(filepath.Glob(filepath.Join(dir, "run", "*.sock")))(t) {
		listener := must(ipc.ListenUnix(filepath.Join(tapped, "run", filepath.Base(socket))))(t)
		t.Cleanup(func() { listener.Close() })
		go func() {
			for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
				if server, err := ipc.DialUnix(t.Context(), socket); err == nil {
					go func() { _, _ = io.Copy(io.MultiWriter(requests, server), client); server.Close() }()
					go func() { _, _ = io.Copy(io.MultiWriter(replies, client), server); client.Close() }()
				}
			}
		}()
	}
	return tapped
}

// teeKeys derives the device's keys as the documentation says that it does.
func teeKeys(t *testing.T, dir string) map[string][]byte {
	var identity struct{ Binding tpm.Binding }
	check(t, json.Unmarshal(must(os.ReadFile(filepath.Join(dir, "device.json")))(t), &identity))
	chip := must(tpm.Open(t.Context(), tpm.Spec{Kind: tpm.Swtpm}, tpm.OpenOptions{Dir: filepath.Join(dir, "tpm")}))(t)
	defer chip.Close()
	root, c := must(tpm.Derive(chip, identity.Binding, tpm.Options{}))(t), connect(t, dir)
	uuids := map[string]ipc.UUID{}
	for _, app := range must(c.control.Status(t.Context()))(t).Apps {
		uuids[app.Name] = app.UUID
	}
	keys := map[string][]byte{"root secret": root[:]}
	for label, app := range map[string]string{
		"password key": "gatekeeper", "rpmb key": "storage", "storage key": "storage", "key blobs": "keymint", "shared secret": "",
	} {
		uuid := uuids[app]
		keys[label] = must(hkdf.Key(sha256.New, root[:], uuid[:], label, 32))(t)
	}
	nonce := must(c.keyMint.SharedSecretParameters(t.Context()))(t).Nonce
	party := must(sharedsecret.NewParty([32]byte(keys["shared secret"]), bytes.NewReader(nonce)))(t)
	tokenKey, _, err := party.Compute([]sharedsecret.Parameters{party.Parameters()})
	keys["token key"] = must(tokenKey[:], err)(t)

	user := must(c.gatekeeper.Enroll(t.Context(), 77, []byte("x")))(t)
	if !must(c.gatekeeper.Verify(t.Context(), 77, 0, user.Handle, []byte("x")))(t).Verify(authtoken.Key(keys["token key"])) {
		t.Fatal("these are not the device's keys")
	}
	return keys
}

// memoryOf returns a child's writable memory.
func memoryOf(t *testing.T, pid int) string {
	memory, all := must(os.Open(fmt.Sprintf("/proc/%d/mem", pid)))(t), new(strings.Builder)
	defer memory.Close()
	for line := range strings.Lines(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid)))(t))) {
		var start, end int64
		var permissions string
		if _, err := fmt.Sscanf(line, "%x-%x %s", &start, &end, &permissions); err == nil && strings.HasPrefix(permissions, "rw") {
			_, _ = io.Copy(all, io.NewSectionReader(memory, start, end-start)) // a mapping may go meanwhile
		}
	}
	return all.String()
}

func spellings(secret []byte) []string {
	text := hex.EncodeToString(secret)
	return []string{string(secret), text, strings.ToUpper(text), base64.RawStdEncoding.EncodeToString(secret)[:len(secret)/3*4]}
}

func TestNoSecretLeavesTheTEE(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "swtpm")
	const pin, password, guess, imported = "31415926535897", "correct horse battery", "a wrong but close guess", "sixteen byte key"
	const slotKey, slotValue = "00112233445566778899aabbccddeeff", "f0e1d2c3b4a5968778695a4b3c2d1e0f"
	var requests, replies, printed lockedBuffer
	dir := t.TempDir()
	s := serve(t, dir, "--tpm", "swtpm")
	tapped := tap(t, dir, &requests, &replies)
	session := exec.Command(binary, "trace", "--", "bash", "-ec", `
		read -r pin; read -r password; read -r guess; read -r imported; read -r key; read -r value
		echo "$pin" | swtee lock set
		printf '%s\n' "$pin" "$password" | swtee lock change --type password
		echo "$guess" | swtee lock unlock || true
		echo "$password" | swtee lock unlock
		echo "$password" | swtee finger enroll thumb
		swtee finger touch thumb
		printf %s "$imported" | swtee key import aes --algorithm aes
		echo hello | swtee key encrypt aes | swtee key decrypt aes
		swtee key generate ec --auth password --timeout 1m; echo hello | swtee key sign ec >/dev/null
		echo "$password" | swtee gatekeeper enroll --user 10
		echo "$guess" | swtee gatekeeper verify --user 10 || true
		printf '%s\n' "$key" "$value" | swtee weaver write --slot 63
		swtee status --json`)
	session.Stdin = strings.NewReader(strings.Join([]string{pin, password, guess, imported, slotKey, slotValue, ""}, "\n"))
	session.Env = append(os.Environ(), "SWTEE_STATE="+tapped, "PATH="+filepath.Dir(binary)+":"+os.Getenv("PATH"))
	session.Stdout, session.Stderr = &printed, &printed
	if err := session.Run(); err != nil || !strings.Contains(requests.String(), password) {
		t.Fatalf("%v:\n%s", err, &printed)
	}

	places := snapshotOf(t, dir)
	places["the replies"], places["the log"], places["the trace and the output"] = replies.String(), s.log.String(), printed.String()
	for _, app := range must(connect(t, dir).control.Status(t.Context()))(t).Apps {
		arguments, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", app.PID))
		environment, _ := os.ReadFile(fmt.Sprintf("/proc/%d/environ", app.PID)) // only root may look
		places["the launch of "+app.Name] = string(arguments) + string(environment)
	}
	search := func(secrets map[string][]byte) {
		for name, secret := range secrets {
			for place, content := range places {
				found := slices.ContainsFunc(spellings(secret), func(spelling string) bool { return strings.Contains(content, spelling) })
				if found != (name == "rpmb key" && place == "rpmb.img") {
					t.Errorf("is the %s in %s? %v", name, place, found)
				}
			}
		}
	}
	search(map[string][]byte{
		"PIN": []byte(pin), "password": []byte(password), "guess": []byte(guess), "imported key": []byte(imported),
		"slot's key": must(hex.DecodeString(slotKey))(t), "slot's value": must(hex.DecodeString(slotValue))(t),
	})
	// Clients send credentials, and the lock screen handles them. Neither has TEE keys.
	places["the requests"], places["the memory of swtee serve"] = requests.String(), memoryOf(t, s.Process.Pid)
	search(teeKeys(t, dir))
}

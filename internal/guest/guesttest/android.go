package guesttest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/tee/authtoken"
	"github.com/swtee/swtee/tee/throttle"
)

// PIN is the password that [Android.SetUpLock] enrolls.
const PIN = "1234"

// A Disk is what a guest keeps from one boot to the next.
type Disk struct {
	MetadataKey, Nonce, Sealed []byte // vold's
	BootLevelKey, BootLevelMAC []byte // keystore2's
	Handle, BoundKey           []byte // the user's
}

// Android makes the calls of a Cuttlefish guest, and checks their replies.
type Android struct {
	Ports
	Disk Disk
}

// Bootloader makes U-Boot's calls.
func (a *Android) Bootloader() error {
	for _, call := range []struct {
		command uint32
		payload []byte
	}{{18, Fields(uint32(16), uint32(20250305))}, {32, Fields(uint32(20250305))}, {33, Fields(uint32(20250305))}} {
		reply, err := Legacy(a.Keymaster, call.command, call.payload)
		if err != nil {
			return err
		}
		if !bytes.Equal(reply, make([]byte, 4)) {
			return fmt.Errorf("the bootloader's command %d got %x", call.command, reply)
		}
	}
	const locked = 3
	_, err := a.OemLockField(locked)
	return err
}

// Boot makes the calls of KeyMint's HAL, keystore2 and vold, in Android's order.
func (a *Android) Boot() error {
	for _, step := range []func() error{a.StartHAL, a.startKeystore, a.mountData, a.useBootLevelKey, a.endEarlyBoot} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func errorOf[Reply any](_ Reply, err error) error { return err }

// The values that [Android.Boot] gives KeyMint, for a test to find in an attestation.
const (
	OSVersion  = 160000
	Serial     = "CUTTLEFISHCVD01"
	ModuleHash = "a hash of the guest's 32 modules"
)

// StartHAL makes the calls with which KeyMint's HAL starts.
func (a *Android) StartHAL() error {
	imei := []byte("867400022047199")
	return errors.Join(
		errorOf(KeyMint(a.Ports, wire.SetBootInfoRequest{
			BootKey: make([]byte, 32), State: wire.BootUnverified, BootHash: bytes.Repeat([]byte{7}, 32), BootPatchlevel: 20250305,
		})),
		errorOf(KeyMint(a.Ports, wire.SetHALInfoRequest{OSVersion: OSVersion, OSPatchlevel: 202503, VendorPatchlevel: 20250305})),
		errorOf(KeyMint(a.Ports, wire.SetHALVersionRequest{Version: 400})),
		errorOf(KeyMint(a.Ports, wire.SetAttestationIDsRequest{IDs: wire.AttestationIDs{
			Brand: []byte("generic"), Serial: []byte(Serial), IMEI: imei, SecondIMEI: imei,
		}})),
	)
}

func (a *Android) startKeystore() error {
	if _, err := KeyMint(a.Ports, wire.GetHardwareInfoRequest{}); err != nil {
		return err
	}
	share, err := KeyMint(a.Ports, wire.GetSharedSecretParametersRequest{})
	if err != nil {
		return err
	}
	return errorOf(KeyMint(a.Ports, wire.ComputeSharedSecretRequest{Parties: []wire.SharedSecretParameters{share.Value}}))
}

// Generate makes a key, and returns its blob.
func (a *Android) Generate(params ...wire.Param) ([]byte, error) {
	created, err := KeyMint(a.Ports, wire.GenerateKeyRequest{Params: params})
	return created.Value.Blob, err
}

// use runs an operation in one piece.
func (a *Android) use(begin wire.BeginRequest, finish wire.FinishRequest) (wire.Begun, []byte, error) {
	begun, err := KeyMint(a.Ports, begin)
	if err != nil {
		return wire.Begun{}, nil, err
	}
	finish.Handle = begun.Value.Handle
	output, err := KeyMint(a.Ports, finish)
	return begun.Value, output.Value, err
}

// mountData makes vold's key at the first boot, and at each boot decrypts with it.
func (a *Android) mountData() error {
	secret := []byte("the key to the /data partition")
	gcm := wire.Params{wire.TagBlockMode.Of(wire.BlockModeGCM), wire.TagPadding.Of(wire.PaddingNone), wire.TagApplicationID.Of([]byte("vold"))}
	if a.Disk.MetadataKey == nil {
		if err := a.formatData(gcm, secret); err != nil {
			return err
		}
	}
	params := slices.Concat(gcm, wire.Params{wire.TagMACLength.Of(128), wire.TagNonce.Of(a.Disk.Nonce)})
	_, opened, err := a.use(wire.BeginRequest{Purpose: wire.PurposeDecrypt, Blob: a.Disk.MetadataKey, Params: params}, wire.FinishRequest{Input: &a.Disk.Sealed})
	if err != nil {
		return err
	}
	if !bytes.Equal(opened, secret) {
		return errors.New("the key to /data has changed")
	}
	return nil
}

func (a *Android) formatData(gcm wire.Params, secret []byte) error {
	if _, err := KeyMint(a.Ports, wire.DeleteAllKeysRequest{}); err != nil {
		return err
	}
	blob, err := a.Generate(append(gcm,
		wire.TagAlgorithm.Of(wire.AlgorithmAES), wire.TagKeySize.Of(256), wire.TagMinMACLength.Of(128), wire.TagRollbackResistance.Set(),
		wire.TagPurpose.Of(wire.PurposeEncrypt), wire.TagPurpose.Of(wire.PurposeDecrypt), wire.TagNoAuthRequired.Set())...)
	if err != nil {
		return err
	}
	params := slices.Concat(gcm, wire.Params{wire.TagMACLength.Of(128)})
	begun, sealed, err := a.use(wire.BeginRequest{Purpose: wire.PurposeEncrypt, Blob: blob, Params: params}, wire.FinishRequest{Input: &secret})
	if err != nil {
		return err
	}
	a.Disk.MetadataKey, a.Disk.Sealed = blob, sealed
	a.Disk.Nonce, _ = wire.TagNonce.Get(begun.Params)
	return nil
}

// HMACKey makes a key for [Android.MAC].
func (a *Android) HMACKey(more ...wire.Param) ([]byte, error) {
	return a.Generate(append(more, wire.TagAlgorithm.Of(wire.AlgorithmHMAC), wire.TagKeySize.Of(256),
		wire.TagPurpose.Of(wire.PurposeSign), wire.TagDigest.Of(wire.DigestSHA256), wire.TagMinMACLength.Of(256))...)
}

// Message is what [Android.MAC] signs.
const Message = "pay 10"

// MAC signs [Message]. The token may be zero, and the confirmation nil.
func (a *Android) MAC(blob []byte, token authtoken.Token, confirmation []byte) ([]byte, error) {
	message := []byte(Message)
	finish := wire.FinishRequest{Input: &message}
	if confirmation != nil {
		finish.ConfirmationToken = &confirmation
	}
	params := wire.Params{wire.TagDigest.Of(wire.DigestSHA256), wire.TagMACLength.Of(256)}
	_, mac, err := a.use(wire.BeginRequest{Purpose: wire.PurposeSign, Blob: blob, Params: params, AuthToken: wire.NewAuthToken(token)}, finish)
	return mac, err
}

// useBootLevelKey succeeds only once in a boot of the TEE, and only in early boot.
func (a *Android) useBootLevelKey() (err error) {
	if a.Disk.BootLevelKey == nil {
		a.Disk.BootLevelKey, err = a.HMACKey(wire.TagEarlyBootOnly.Set(), wire.TagMaxUsesPerBoot.Of(1), wire.TagNoAuthRequired.Set())
		if err != nil {
			return err
		}
	}
	mac, err := a.MAC(a.Disk.BootLevelKey, authtoken.Token{}, nil)
	if err != nil {
		return err
	}
	if a.Disk.BootLevelMAC != nil && !bytes.Equal(mac, a.Disk.BootLevelMAC) {
		return errors.New("the boot-level key has changed")
	}
	a.Disk.BootLevelMAC = mac
	return nil
}

func (a *Android) endEarlyBoot() error {
	return errors.Join(
		errorOf(KeyMint(a.Ports, wire.EarlyBootEndedRequest{})),
		errorOf(KeyMint(a.Ports, wire.SetAdditionalAttestationInfoRequest{Params: wire.Params{wire.TagModuleHash.Of([]byte(ModuleHash))}})),
	)
}

// SetUpLock enrolls [PIN], and makes a key that needs it.
func (a *Android) SetUpLock() (err error) {
	if a.Disk.Handle, err = a.Enroll(PIN); err != nil {
		return err
	}
	sid := authtoken.SID(binary.LittleEndian.Uint64(a.Disk.Handle[1:]))
	a.Disk.BoundKey, err = a.HMACKey(wire.TagUserSecureID.Of(sid), wire.TagUserAuthType.Of(authtoken.Password), wire.TagAuthTimeout.Of(3600))
	if err != nil {
		return err
	}
	if _, err := a.MAC(a.Disk.BoundKey, authtoken.Token{}, nil); !errors.Is(err, wire.ErrKeyUserNotAuthenticated) {
		return fmt.Errorf("with no token, the user's key gave %v", err) //nolint:errorlint // it may be nil
	}
	return nil
}

// Unlock verifies [PIN], and uses the key that needs it.
func (a *Android) Unlock() error {
	token, err := a.Verify(a.Disk.Handle, PIN)
	if err != nil {
		return err
	}
	return errorOf(a.MAC(a.Disk.BoundKey, token, nil))
}

// GuessWrong guesses until a wait starts, and returns how many guesses that took.
func (a *Android) GuessWrong() (guesses int, wait time.Duration, _ error) {
	for guesses = 1; guesses <= 20; guesses++ {
		_, err := a.Verify(a.Disk.Handle, fmt.Sprint(9000+guesses))
		if waiting, ok := errors.AsType[*throttle.WaitError](err); ok {
			return guesses, waiting.Left, nil
		}
		if !errors.Is(err, ErrWrongPassword) {
			return 0, 0, fmt.Errorf("a wrong PIN gave %v", err) //nolint:errorlint // it may be nil
		}
	}
	return 0, 0, errors.New("20 wrong PINs started no wait")
}

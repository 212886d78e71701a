package rkp

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/fxamacker/cbor/v2"
)

// A Chain is a DICE chain: the device's own key, and for each stage of its boot
// a certificate that the key before it signed.
type Chain struct {
	Root   Key // the UDS key
	Stages []Stage
}

// A Stage is one certificate of a [Chain].
type Stage struct {
	Certificate Message
	Claims      Claims // the certificate's payload
	Key         Key    // the claims' subject key
}

// Claims are what a DICE certificate says, under the labels of the Open Profile for DICE.
type Claims struct {
	Issuer              string          `cbor:"1,keyasint"`
	Subject             string          `cbor:"2,keyasint"`
	CodeHash            Bytes           `cbor:"-4670545,keyasint,omitempty"`
	CodeDescriptor      Bytes           `cbor:"-4670546,keyasint,omitempty"`
	ConfigurationHash   Bytes           `cbor:"-4670547,keyasint,omitempty"`
	Configuration       Bytes           `cbor:"-4670548,keyasint,omitempty"` // an encoded [Configuration]
	AuthorityHash       Bytes           `cbor:"-4670549,keyasint,omitempty"`
	AuthorityDescriptor Bytes           `cbor:"-4670550,keyasint,omitempty"`
	Mode                cbor.RawMessage `cbor:"-4670551,keyasint,omitempty"`
	SubjectKey          Bytes           `cbor:"-4670552,keyasint"` // an encoded [Key]
	KeyUsage            Bytes           `cbor:"-4670553,keyasint"`
	Profile             string          `cbor:"-4670554,keyasint,omitempty"`
}

// KeyCertSign is the one key usage of a DICE certificate.
const KeyCertSign = 0x20

// A Configuration is Android's configuration descriptor.
type Configuration struct {
	Name            string          `cbor:"-70002,keyasint,omitempty"`
	Version         cbor.RawMessage `cbor:"-70003,keyasint,omitempty"`
	Resettable      cbor.RawMessage `cbor:"-70004,keyasint,omitempty"`
	SecurityVersion *uint64         `cbor:"-70005,keyasint,omitempty"`
	VMMarker        cbor.RawMessage `cbor:"-70006,keyasint,omitempty"`
	Instance        string          `cbor:"-70007,keyasint,omitempty"`
}

// Android keeps a range of a descriptor's labels, and has defined some of them.
const (
	firstReservedLabel, lastReservedLabel = -70999, -70000
	firstDefinedLabel, lastDefinedLabel   = -70007, -70002
)

// A Mode says whether a stage booted securely.
type Mode byte

// The modes.
const (
	ModeNotConfigured Mode = iota
	ModeNormal
	ModeDebug
	ModeRecovery
)

func (m Mode) String() string {
	if m > ModeRecovery {
		return strconv.Itoa(int(m))
	}
	return [...]string{"not configured", "normal", "debug", "recovery"}[m]
}

// Mode returns the stage's mode.
func (s Stage) Mode() (Mode, error) {
	var text Bytes
	if decode(s.Claims.Mode, &text) == nil && len(text) == 1 {
		return Mode(text[0]), nil
	}
	var number *Mode
	if s.Profile() == Android14 && decode(s.Claims.Mode, &number) == nil && number != nil {
		return *number, nil
	}
	return 0, errors.New("its mode is missing, or is not one byte")
}

// The versions of Android's profile for DICE. They sort as they came.
const (
	Android14 = "android.14"
	Android15 = "android.15"
	Android16 = "android.16"
)

// Profile returns the name of the rules that the stage follows.
func (s Stage) Profile() string {
	if s.Claims.Profile == "" {
		return Android14
	}
	return s.Claims.Profile
}

// Configuration decodes the stage's descriptor, and passes over a vendor's own labels.
func (s Stage) Configuration() (c Configuration, _ error) {
	var fields map[int64]cbor.RawMessage
	if err := decode(s.Claims.Configuration, &fields); err != nil {
		return c, err
	}
	for label := range fields {
		switch {
		case label < firstReservedLabel || label > lastReservedLabel:
			delete(fields, label)
		case label < firstDefinedLabel || label > lastDefinedLabel:
			return c, errors.New("it has a reserved label")
		}
	}
	err := decode(Encode(fields), &c)
	return c, err
}

// Degenerate reports whether the chain is the deprecated kind, in which the UDS
// key certifies itself and says nothing of the boot.
func (c Chain) Degenerate() bool {
	return len(c.Stages) == 1 && c.Stages[0].Key.String() == c.Root.String()
}

func (c Chain) lastKey() Key { return c.Stages[len(c.Stages)-1].Key }

func (c Chain) items() []any {
	items := []any{c.Root}
	for _, stage := range c.Stages {
		items = append(items, stage.Certificate)
	}
	return items
}

func parseChain(item []byte) (c Chain, _ error) {
	var items []cbor.RawMessage
	if err := decode(item, &items); err != nil {
		return c, err
	}
	if len(items) < 2 || len(items) > 1+maxChainLength {
		return c, fmt.Errorf("it is not a key and 1 to %d certificates", maxChainLength)
	}
	if err := decode(items[0], &c.Root); err != nil {
		return c, fmt.Errorf("the root key: %w", err)
	}
	for i, item := range items[1:] {
		stage, err := parseStage(item)
		if err != nil {
			return c, fmt.Errorf("stage %d: %w", i+1, err)
		}
		c.Stages = append(c.Stages, stage)
	}
	return c, nil
}

func parseStage(item []byte) (s Stage, _ error) {
	if err := decode(item, &s.Certificate); err != nil {
		return s, err
	}
	if err := decode(s.Certificate.Payload, &s.Claims); err != nil {
		return s, fmt.Errorf("its claims: %w", err)
	}
	if err := decode(s.Claims.SubjectKey, &s.Key); err != nil {
		return s, fmt.Errorf("its key: %w", err)
	}
	return s, nil
}

package rkp

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
)

func (c Chain) check(found *problems, anyMode bool) {
	signer := c.Root
	for i, stage := range c.Stages {
		faults := []error{stage.Certificate.verify(signer), stage.checkIdentity()}
		if !c.Degenerate() {
			first := i == 0
			faults = append(faults, c.checkLink(i), stage.checkHashes(first), stage.checkConfiguration(first), stage.checkMode(first, anyMode))
		}
		for _, err := range faults {
			if err != nil {
				found.addf("DICE stage %d: %v", i+1, err)
			}
		}
		signer = stage.Key
	}
}

// checkIdentity is all that a degenerate chain must pass, besides its signature.
func (s Stage) checkIdentity() error {
	if s.Claims.Issuer == "" || s.Claims.Subject == "" {
		return errors.New("it lacks an issuer or a subject")
	}
	if !slices.Contains([]string{Android14, Android15, Android16}, s.Profile()) {
		return fmt.Errorf("its profile is %.40q, and swtee knows the rules of %s to %s", s.Profile(), Android14, Android16)
	}
	usage := bytes.TrimRight(s.Claims.KeyUsage, "\x00")
	if s.Profile() == Android14 && len(usage) == len(s.Claims.KeyUsage) { // it may be big-endian
		usage = bytes.TrimLeft(usage, "\x00")
	}
	if !bytes.Equal(usage, []byte{KeyCertSign}) {
		return errors.New("its key usage is not keyCertSign alone")
	}
	_, err := s.Key.Public()
	return err
}

// checkLink holds a stage against those before it.
func (c Chain) checkLink(i int) error {
	stage := c.Stages[i]
	if stage.Key.String() == c.Root.String() {
		return errors.New("its key is the root's")
	}
	for _, earlier := range c.Stages[:i] {
		if earlier.Key.String() == stage.Key.String() || earlier.Claims.Subject == stage.Claims.Subject {
			return errors.New("it repeats an earlier stage's key or subject")
		}
		if earlier.Profile() > stage.Profile() {
			return errors.New("its profile is older than an earlier stage's")
		}
	}
	if i > 0 && stage.Claims.Issuer != c.Stages[i-1].Claims.Subject {
		return errors.New("its issuer is not the subject of the stage before")
	}
	return nil
}

// Android 14's profile forgives a few things in the first stage, which a ROM
// signs and no update can mend.
func (s Stage) forgiven(first bool) bool { return first && s.Profile() == Android14 }

func (s Stage) checkHashes(first bool) error {
	size := len(s.Claims.CodeHash)
	switch {
	case digest(size, nil) == nil:
		return errors.New("its code hash does not have 32, 48 or 64 bytes")
	case s.Claims.AuthorityHash == nil:
		return errors.New("it has no authority hash")
	case len(s.Claims.AuthorityHash) != size && !s.forgiven(first), s.Claims.ConfigurationHash != nil && len(s.Claims.ConfigurationHash) != size:
		return errors.New("its hashes differ in size")
	}
	return nil
}

func (s Stage) checkConfiguration(first bool) error {
	if s.Claims.Configuration == nil {
		return errors.New("it has no configuration descriptor")
	}
	configuration, err := s.Configuration()
	switch {
	case err != nil && first: // a ROM's may have a format of its own
		return nil
	case err != nil:
		return fmt.Errorf("its configuration descriptor: %w", err)
	case s.Profile() < Android16:
		return nil
	case configuration.SecurityVersion == nil:
		return errors.New("it has no security version")
	}
	want := digest(len(s.Claims.ConfigurationHash), s.Claims.Configuration)
	if want == nil || !bytes.Equal(s.Claims.ConfigurationHash, want) {
		return errors.New("its configuration hash is not that of its descriptor")
	}
	return nil
}

func (s Stage) checkMode(first, anyMode bool) error {
	mode, err := s.Mode()
	if err != nil {
		return err
	}
	if anyMode || mode == ModeNormal || mode == ModeDebug && s.forgiven(first) {
		return nil
	}
	return fmt.Errorf("its mode is %v, not normal", mode)
}

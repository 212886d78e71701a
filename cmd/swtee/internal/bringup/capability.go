package bringup

import (
	"errors"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"
)

const (
	pageSize = 64
	maxPages = 256
)

// A reader lists a TPM's capabilities. After its first error it does nothing.
type reader struct {
	tpm transport.TPM
	err error
}

// page calls take with each part of a list, since a TPM may send as little as it
// likes. take returns the last key that it has seen.
func (r *reader) page(capability tpm2.TPMCap, from uint32, take func(*tpm2.TPMUCapabilities) (last uint32, err error)) {
	for pages := 0; r.err == nil; pages++ {
		got, err := tpm2.GetCapability{Capability: capability, Property: from, PropertyCount: pageSize}.Execute(r.tpm)
		if err != nil {
			r.err = err
			return
		}
		last, err := take(&got.CapabilityData.Data)
		if err != nil {
			r.err = err
			return
		}
		if !got.MoreData || last < from {
			return
		}
		from = last + 1
		if pages == maxPages {
			r.err = fmt.Errorf("list %#x does not end", uint32(capability))
		}
	}
}

func (r *reader) properties() map[tpm2.TPMPT]uint32 {
	values := map[tpm2.TPMPT]uint32{}
	// A TPM answers for the fixed group or for the variable one, never both.
	for _, first := range []tpm2.TPMPT{tpm2.TPMPTFamilyIndicator, tpm2.TPMPTPermanent} {
		r.page(tpm2.TPMCapTPMProperties, uint32(first), func(data *tpm2.TPMUCapabilities) (last uint32, _ error) {
			list, err := data.TPMProperties()
			if err != nil {
				return 0, err
			}
			for _, p := range list.TPMProperty {
				values[p.Property], last = p.Value, uint32(p.Property)
			}
			return last, nil
		})
	}
	return values
}

func (r *reader) algorithms() (ids []tpm2.TPMAlgID) {
	r.page(tpm2.TPMCapAlgs, 0, func(data *tpm2.TPMUCapabilities) (last uint32, _ error) {
		list, err := data.Algorithms()
		if err != nil {
			return 0, err
		}
		for _, p := range list.AlgProperties {
			ids, last = append(ids, p.Alg), uint32(p.Alg)
		}
		return last, nil
	})
	return ids
}

func (r *reader) curves() (curves []tpm2.TPMECCCurve) {
	r.page(tpm2.TPMCapECCCurves, 0, func(data *tpm2.TPMUCapabilities) (last uint32, _ error) {
		list, err := data.ECCCurves()
		if err != nil {
			return 0, err
		}
		for _, curve := range list.ECCCurves {
			curves, last = append(curves, curve), uint32(curve)
		}
		return last, nil
	})
	return curves
}

func (r *reader) commands() (codes []tpm2.TPMCC) {
	r.page(tpm2.TPMCapCommands, 0, func(data *tpm2.TPMUCapabilities) (last uint32, _ error) {
		list, err := data.Command()
		if err != nil {
			return 0, err
		}
		for _, c := range list.CommandAttributes {
			if !c.V { // the vendor's own come last
				codes, last = append(codes, tpm2.TPMCC(c.CommandIndex)), uint32(c.CommandIndex)
			}
		}
		return last, nil
	})
	return codes
}

func (r *reader) handles(kind tpm2.TPMHT) []string {
	const indexBits = 0x00FFFFFF // sessions of two kinds share one list
	first, handles := uint32(kind)<<24, []string{}
	r.page(tpm2.TPMCapHandles, first, func(data *tpm2.TPMUCapabilities) (last uint32, _ error) {
		list, err := data.Handles()
		if err != nil {
			return 0, err
		}
		for _, handle := range list.Handle {
			handles, last = append(handles, fmt.Sprintf("%#x", uint32(handle))), first|uint32(handle)&indexBits
		}
		return last, nil
	})
	return handles
}

// banks returns the hashes for which some PCR is allocated.
func (r *reader) banks() (hashes []tpm2.TPMAlgID) {
	r.page(tpm2.TPMCapPCRs, 0, func(data *tpm2.TPMUCapabilities) (uint32, error) {
		list, err := data.AssignedPCR()
		if err != nil {
			return 0, err
		}
		for _, bank := range list.PCRSelections {
			if slices.ContainsFunc(bank.PCRSelect, func(b byte) bool { return b != 0 }) {
				hashes = append(hashes, bank.Hash)
			}
		}
		return 0, nil
	})
	return hashes
}

// takesAES probes, since listing AES and CFB promises no key size.
func (r *reader) takesAES() bool {
	if r.err != nil {
		return false
	}
	_, err := tpm2.TestParms{Parameters: tpm2.TPMTPublicParms{
		Type: tpm2.TPMAlgSymCipher,
		Parameters: tpm2.NewTPMUPublicParms(tpm2.TPMAlgSymCipher, &tpm2.TPMSSymCipherParms{Sym: tpm2.TPMTSymDefObject{
			Algorithm: tpm2.TPMAlgAES,
			KeyBits:   tpm2.NewTPMUSymKeyBits(tpm2.TPMAlgAES, tpm2.TPMKeyBits(128)),
			Mode:      tpm2.NewTPMUSymMode(tpm2.TPMAlgAES, tpm2.TPMAlgCFB),
		}}),
	}}.Execute(r.tpm)
	if errors.As(err, new(tpm2.TPMRC)) { // a Cr50 has no TestParms
		var end func() error
		if _, end, err = tpm2.HMACSession(r.tpm, tpm2.TPMAlgSHA256, 16, tpm2.AESEncryption(128, tpm2.EncryptInOut)); err == nil {
			err = end()
		}
	}
	if !errors.As(err, new(tpm2.TPMRC)) || errors.Is(err, tpm2.TPMRCFailure) {
		r.err = err
	}
	return err == nil
}

package bringup

import (
	"bytes"
	"context"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/google/go-attestation/attest"
	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"

	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/tee/tpm"
)

// Where the TCG's EK Credential Profile has a maker put the certificates.
const (
	rsaCertificate = 0x1C00002
	eccCertificate = 0x1C0000A
	firstHighRange = 0x1C00012 // each has its template at the next index
	lastHighRange  = 0x1C0001E
)

// An Endorsement is a certificate by which the maker vouches for one of the chip's keys.
type Endorsement struct {
	Index  string `json:"nv_index"`
	Issuer string `json:"issuer"`
	// These tell the chip from all others, so only [Info.Identify] fills them in.
	Serial string `json:"serial,omitempty"`
	Key    string `json:"key_sha256,omitempty"`

	certificate *x509.Certificate // nil if it cannot be read
	index       uint32
}

func (e Endorsement) String() string {
	if e.Serial == "" {
		return fmt.Sprintf("%s (%s)", e.Issuer, e.Index)
	}
	return fmt.Sprintf("%s (%s, serial %s, key %s)", e.Issuer, e.Index, e.Serial, e.Key)
}

// Identify adds what tells this chip from others of its kind.
func (i *Info) Identify() {
	for n, e := range i.Endorsement {
		if e.certificate != nil {
			i.Endorsement[n].Serial = e.certificate.SerialNumber.Text(16)
			i.Endorsement[n].Key = fmt.Sprintf("%x", sha256.Sum256(e.certificate.RawSubjectPublicKeyInfo))
		}
	}
}

func parseHandle(text string) uint32 {
	handle, _ := strconv.ParseUint(text, 0, 32) // the reader wrote it
	return uint32(handle)
}

func readEndorsements(t transport.TPM, info *Info) (all []Endorsement) {
	for _, text := range info.NVIndices {
		index := parseHandle(text)
		highRange := index >= firstHighRange && index <= lastHighRange && index%2 == 0
		if index != rsaCertificate && index != eccCertificate && !highRange {
			continue
		}
		e := Endorsement{Index: text, Issuer: "unreadable", index: index}
		if der, err := readIndex(t, info, index); err == nil {
			e.certificate, _ = attest.ParseEKCertificate(der) // the check reports one that is nil
		}
		if e.certificate != nil {
			e.Issuer = strings.Trim(strconv.QuoteToASCII(e.certificate.Issuer.String()), `"`)
		}
		all = append(all, e)
	}
	return all
}

// readIndex gives no password that could count toward the TPM's lockout.
func readIndex(t transport.TPM, info *Info, index uint32) (data []byte, _ error) {
	described, err := tpm2.NVReadPublic{NVIndex: tpm2.TPMHandle(index)}.Execute(t)
	if err != nil {
		return nil, err
	}
	public, err := described.NVPublic.Contents()
	if err != nil {
		return nil, err
	}
	self := tpm2.NamedHandle{Handle: tpm2.TPMHandle(index), Name: described.NVName}
	reader := tpm2.AuthHandle{Handle: tpm2.TPMRHOwner, Auth: tpm2.PasswordAuth(nil)}
	if public.Attributes.AuthRead && public.Attributes.NoDA {
		reader.Handle, reader.Name = self.Handle, self.Name
	}
	for len(data) < int(public.DataSize) {
		size := min(int(public.DataSize)-len(data), int(min(max(info.Limits.NVBuffer, 1), 1024)))
		got, err := tpm2.NVRead{AuthHandle: reader, NVIndex: self, Size: uint16(size), Offset: uint16(len(data))}.Execute(t)
		if err != nil {
			return nil, err
		}
		if len(got.Data.Buffer) != size {
			return nil, errors.New("the TPM gave another size than was asked for")
		}
		data = append(data, got.Data.Buffer...)
	}
	return data, nil
}

// checkEndorsement fails only if roots were given, since a device needs no certificate.
func (c *checker) checkEndorsement(ctx context.Context) (string, error) {
	all := c.report.Info.Endorsement
	if len(all) == 0 && c.Roots == nil {
		return "the TPM has no certificate, and swtee needs none", nil
	}
	err := c.chip.use(ctx, func(conn *tpm.Conn) error {
		if len(all) == 0 {
			return ipc.WithHint(errors.New("the TPM has no endorsement certificate"), "some makers hand them out online only; leave out --ek-roots")
		}
		for _, e := range all {
			if err := c.checkCertificate(conn, e); err != nil {
				return fmt.Errorf("the certificate of %v: %w", e, err)
			}
		}
		return nil
	})
	detail := "issued by " + list(names(all, Endorsement.String)) + ", for this chip's key"
	switch {
	case c.Roots != nil:
		return detail + ", under a root that was given", err
	case err != nil:
		return "", warning{err}
	}
	return detail + "; --ek-roots would check the signature", nil
}

func (c *checker) checkCertificate(t transport.TPM, e Endorsement) error {
	if e.certificate == nil {
		return ipc.WithHint(errors.New("it cannot be read as X.509"), "look at it with tpm2_nvread "+e.Index)
	}
	if err := c.checkOwnKey(t, e); err != nil || c.Roots == nil {
		return err
	}
	// Its critical subjectAltName names the TPM's model, in a form that the library leaves alone.
	leaf := *e.certificate
	leaf.UnhandledCriticalExtensions = slices.DeleteFunc(slices.Clone(leaf.UnhandledCriticalExtensions), func(id asn1.ObjectIdentifier) bool {
		return id.String() == "2.5.29.17"
	})
	options := x509.VerifyOptions{Roots: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}, Intermediates: x509.NewCertPool()}
	for _, given := range c.Roots {
		pool := options.Intermediates
		if bytes.Equal(given.RawIssuer, given.RawSubject) {
			pool = options.Roots
		}
		pool.AddCert(given)
	}
	if _, err := leaf.Verify(options); err != nil {
		return ipc.WithHint(err, "give --ek-roots the maker's root and each certificate below it; if those are right, distrust this chip")
	}
	return nil
}

// checkOwnKey looks among the persistent keys first, since making an RSA key takes a chip long.
func (c *checker) checkOwnKey(t transport.TPM, e Endorsement) error {
	for _, handle := range c.report.Info.Persistent {
		if got, err := (tpm2.ReadPublic{ObjectHandle: tpm2.TPMHandle(parseHandle(handle))}).Execute(t); err == nil && certifies(e, got.OutPublic) {
			return nil
		}
	}
	unknown := func(why error) error {
		return ipc.WithHint(fmt.Errorf("its key is not persistent and cannot be made, so it is not known to be this chip's: %w", why),
			"have the TPM's owner persist the key with tpm2_createek")
	}
	template, standard := map[uint32]tpm2.TPMTPublic{rsaCertificate: tpm2.RSAEKTemplate, eccCertificate: tpm2.ECCEKTemplate}[e.index]
	custom := func(index string) bool { return parseHandle(index) == e.index+1 || parseHandle(index) == e.index+2 }
	if !standard || slices.ContainsFunc(c.report.Info.NVIndices, custom) {
		return unknown(errors.New("swtee does not have its template"))
	}
	made, err := tpm2.CreatePrimary{PrimaryHandle: tpm2.TPMRHEndorsement, InPublic: tpm2.New2B(template)}.Execute(t)
	if err != nil {
		return unknown(err)
	}
	if _, err := (tpm2.FlushContext{FlushHandle: made.ObjectHandle}).Execute(t); err != nil {
		return err
	}
	if !certifies(e, made.OutPublic) {
		return ipc.WithHint(errors.New("it is for another key than this chip's"), "a firmware update of the TPM can do that; otherwise ask where the chip came from")
	}
	return nil
}

func certifies(e Endorsement, key tpm2.TPM2BPublic) bool {
	area, err := key.Contents()
	if err != nil || !area.ObjectAttributes.FixedTPM {
		return false
	}
	public, err := tpm2.Pub(*area)
	same, ok := public.(interface{ Equal(crypto.PublicKey) bool })
	return err == nil && ok && same.Equal(e.certificate.PublicKey)
}

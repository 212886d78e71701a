package attestation

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"time"
)

const maxCertificateSize = 64 << 10

// The first bytes of the elements that a certificate has.
const (
	tagInteger    = 0x02
	tagBitString  = 0x03
	tagOctets     = 0x04
	tagSequence   = 0x30
	tagVersion    = 0xA0
	tagExtensions = 0xA3
)

// An element is one of DER, but for a length that is longer than it need be.
type element struct {
	tag            byte
	whole, content []byte
}

// header returns a size of zero if data starts with none.
func header(data []byte) (size, length int) {
	if len(data) < 2 {
		return 0, 0
	}
	if data[1] < 0x80 {
		return 2, int(data[1])
	}
	size = 2 + int(data[1]&0x7F)
	if size == 2 || size > 5 || len(data) < size {
		return 0, 0
	}
	for _, b := range data[2:size] {
		length = length<<8 | int(b)
	}
	return size, length
}

// elements returns up to so many, and stops at the first that is not whole.
func elements(data []byte, most int) (list []element) {
	for len(list) < most {
		size, length := header(data)
		if size == 0 || length > len(data)-size {
			break
		}
		list = append(list, element{data[0], data[:size+length], data[size:][:length]})
		data = data[size+length:]
	}
	return list
}

func hasTags(list []element, tags ...byte) bool {
	for i, tag := range tags {
		if i >= len(list) || list[i].tag != tag {
			return false
		}
	}
	return true
}

// certificateStart returns the first bytes of data if they are a certificate's: two
// sequences, and then the version or the serial number and an algorithm.
func certificateStart(data []byte) []byte {
	rest := data
	for range 2 {
		if len(rest) == 0 || rest[0] != tagSequence {
			return nil
		}
		size, length := header(rest)
		if size < 3 || length > maxCertificateSize {
			return nil
		}
		rest = rest[size:]
	}
	const version = "\xa0\x03\x02\x01"
	if bytes.HasPrefix(rest, []byte(version)) {
		return data[:len(data)-len(rest)+len(version)]
	}
	if first := elements(rest, 4); hasTags(first, tagInteger, tagSequence, tagSequence, tagSequence) && len(dates(first[3])) == 2 {
		return data[:len(data)-len(rest)]
	}
	return nil
}

// parseCertificate returns nil unless data starts with one. If a strict parser refuses
// it, it takes only the fields that an inspection needs, and also returns that refusal.
func parseCertificate(data []byte) (_ *x509.Certificate, slip error) {
	outer := elements(data, 1)
	if outer == nil {
		return nil, nil
	}
	der := bytes.Clone(outer[0].whole)
	certificate, slip := x509.ParseCertificate(der)
	if slip != nil {
		certificate = neededFields(der)
	}
	return certificate, slip
}

func neededFields(der []byte) *x509.Certificate {
	const mostFields = 10
	parts := elements(elements(der, 1)[0].content, 3)
	if !hasTags(parts, tagSequence, tagSequence, tagBitString) || len(parts[2].content) == 0 {
		return nil
	}
	fields := elements(parts[0].content, mostFields)
	if hasTags(fields, tagVersion) {
		fields = fields[1:]
	}
	if !hasTags(fields, tagInteger, tagSequence, tagSequence, tagSequence, tagSequence, tagSequence) {
		return nil
	}
	serial, issuer, validity, subject, key := fields[0], fields[2], fields[3], fields[4], fields[5]
	c := &x509.Certificate{
		Raw: der, RawTBSCertificate: parts[0].whole, RawIssuer: issuer.whole, RawSubject: subject.whole, RawSubjectPublicKeyInfo: key.whole,
		SerialNumber: new(big.Int).SetBytes(serial.content), Issuer: looseName(issuer), Subject: looseName(subject), Signature: parts[2].content[1:],
	}
	c.SignatureAlgorithm = signatureAlgorithms()[signatureOID(c)]
	c.PublicKey, _ = x509.ParsePKIXPublicKey(key.whole) // without it, what this one signed cannot be checked
	if both := dates(validity); len(both) == 2 {
		c.NotBefore, c.NotAfter = both[0], both[1]
	}
	if last := fields[len(fields)-1]; last.tag == tagExtensions {
		c.Extensions = looseExtensions(last)
	}
	return c
}

// dates has a zero for one that cannot be read.
func dates(validity element) (both []time.Time) {
	for _, e := range elements(validity.content, 2) {
		if e.tag == asn1.TagUTCTime || e.tag == asn1.TagGeneralizedTime {
			var date time.Time
			_, _ = asn1.Unmarshal(e.whole, &date)
			both = append(both, date)
		}
	}
	return both
}

func oidOf(e element) (oid asn1.ObjectIdentifier) {
	_, _ = asn1.Unmarshal(e.whole, &oid) // an empty one matches nothing
	return oid
}

// members returns the fields of each sequence in a list of them.
func members(list element) (all [][]element) {
	const mostMembers, mostFields = 64, 3
	for _, member := range elements(list.content, mostMembers) {
		if fields := elements(member.content, mostFields); len(fields) > 0 {
			all = append(all, fields)
		}
	}
	return all
}

// looseName takes each value as text, whatever type it claims.
func looseName(e element) (name pkix.Name) {
	var sequence pkix.RDNSequence
	for _, set := range members(e) {
		for _, attribute := range set {
			if pair := elements(attribute.content, 2); len(pair) == 2 {
				sequence = append(sequence, []pkix.AttributeTypeAndValue{{Type: oidOf(pair[0]), Value: string(pair[1].content)}})
			}
		}
	}
	name.FillFromRDNSequence(&sequence)
	return name
}

func looseExtensions(explicit element) (extensions []pkix.Extension) {
	for _, list := range elements(explicit.content, 1) {
		for _, fields := range members(list) {
			if value := fields[len(fields)-1]; value.tag == tagOctets {
				extensions = append(extensions, pkix.Extension{Id: oidOf(fields[0]), Value: value.content})
			}
		}
	}
	return extensions
}

// signatureOID takes any certificate that [parseCertificate] has returned.
func signatureOID(c *x509.Certificate) string {
	algorithm := elements(elements(c.Raw, 1)[0].content, 2)[1]
	if first := elements(algorithm.content, 1); first != nil {
		return oidOf(first[0]).String()
	}
	return ""
}

func signatureAlgorithms() map[string]x509.SignatureAlgorithm {
	return map[string]x509.SignatureAlgorithm{
		"1.2.840.113549.1.1.5": x509.SHA1WithRSA, "1.2.840.113549.1.1.11": x509.SHA256WithRSA,
		"1.2.840.113549.1.1.12": x509.SHA384WithRSA, "1.2.840.113549.1.1.13": x509.SHA512WithRSA,
		"1.2.840.10045.4.1": x509.ECDSAWithSHA1, "1.2.840.10045.4.3.2": x509.ECDSAWithSHA256,
		"1.2.840.10045.4.3.3": x509.ECDSAWithSHA384, "1.2.840.10045.4.3.4": x509.ECDSAWithSHA512,
		"1.3.101.112": x509.PureEd25519,
	}
}

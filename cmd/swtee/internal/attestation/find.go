package attestation

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/swtee/swtee/internal/armor"
)

const (
	// maxCertificates bounds the work of finding who signed what.
	maxCertificates = 16
	// maxLayers is how many text encodings may lie over a certificate.
	maxLayers = 4
	// maxWork is how many bytes are searched, over all the readings of a file.
	maxWork = 64 << 20
	// maxSightings allows for a log that repeats a chain.
	maxSightings = 1024
)

// A File is the different certificates in a file, in its order.
type File struct {
	Certificates []*x509.Certificate
	notes        map[*x509.Certificate]note
}

type note struct {
	place string
	slip  error // why a strict parser refuses the certificate
}

// A sighting is something that starts as a certificate does.
type sighting struct {
	offset      int // in the file
	start       []byte
	certificate *x509.Certificate // nil if the rest does not follow
	note
}

type finder struct {
	peeler
	work      int
	sightings []sighting
}

// ParseFile finds the certificates in a file, whatever holds them. It knows no container:
// it searches for DER, and where there is none it decodes the text and searches again.
func ParseFile(file []byte) (File, error) {
	text, isText := armor.Text(file)
	if isText {
		file = []byte(text)
	}
	f := finder{peeler: newPeeler()}
	f.search(file, 0, func(offset int) (int, string) { return offset, fmt.Sprint("byte ", offset) }, isText)
	switch {
	case f.work > maxWork, len(f.sightings) > maxSightings:
		return File{}, errors.New("it takes too long to search; cut it down to the part with the chain")
	case isText && strings.TrimSpace(text) == "":
		return File{}, errors.New("it is empty")
	}
	found, err := f.collect()
	if err == nil && len(found.Certificates) > 0 && !f.missesPEM(text) {
		return found, nil
	}
	return File{}, explainDamage(text, err)
}

// A locator says where an offset of one layer is in the file.
type locator func(offset int) (inFile int, place string)

func (f *finder) search(data []byte, layers int, locate locator, isFileText bool) {
	f.work += len(data)
	if f.work > maxWork || f.scan(data, locate) || layers == maxLayers || !hasText(data) {
		return
	}
	f.work += 4 * len(data) // for finding its digits
	f.peel(data, func(p peeled) {
		f.search(p.data, layers+1, func(offset int) (int, string) {
			at := p.origin(offset)
			inFile, place := locate(at)
			if isFileText {
				place = fmt.Sprint("line ", 1+bytes.Count(data[:at], []byte("\n")))
			}
			return inFile, place + keyBefore(data[:at]) + ", in " + p.encoding
		}, false)
	})
}

// hasText reports whether there is more printable ASCII in a row than chance would give.
func hasText(data []byte) bool {
	const enough = 48
	run := 0
	for _, c := range data {
		run++
		if c > '~' || c < ' ' && c != '\n' && c != '\r' && c != '\t' {
			run = 0
		}
		if run == enough {
			return true
		}
	}
	return false
}

// keyBefore names the JSON key that some text ends under, if any.
func keyBefore(text []byte) string {
	end := bytes.LastIndex(text, []byte(`":`))
	if end < 0 {
		return ""
	}
	key := regexp.MustCompile(`"([\w.-]{1,40})\\*$`).FindSubmatch(text[max(0, end-50):end])
	if key == nil {
		return ""
	}
	return fmt.Sprintf(", under %q", key[1])
}

// scan reports whether it found a whole certificate.
func (f *finder) scan(data []byte, locate locator) (found bool) {
	for offset := 0; offset < len(data) && len(f.sightings) <= maxSightings && f.work <= maxWork; offset++ {
		start := certificateStart(data[offset:])
		if start == nil {
			continue
		}
		s := sighting{start: start}
		s.offset, s.place = locate(offset)
		f.work += min(len(data)-offset, maxCertificateSize)
		s.certificate, s.slip = parseCertificate(data[offset:])
		f.sightings = append(f.sightings, s)
		if s.certificate != nil {
			found = true
			offset += len(s.certificate.Raw) - 1
		}
	}
	return found
}

func (f *finder) whole() []sighting {
	return slices.DeleteFunc(slices.Clone(f.sightings), func(s sighting) bool { return s.certificate == nil })
}

// collect keeps one reading of each place. A reading that has a log's prefixes in it is
// damaged, or at best has a wrong signature.
func (f *finder) collect() (File, error) {
	slices.SortStableFunc(f.sightings, func(a, b sighting) int { return a.offset - b.offset })
	file, whole := File{notes: map[*x509.Certificate]note{}}, f.whole()
	for _, s := range f.sightings {
		readings := slices.DeleteFunc(slices.Clone(whole), func(other sighting) bool { return !s.isAt(other) })
		if len(readings) == 0 {
			return file, fmt.Errorf("the certificate at %s is cut short or damaged", s.place)
		}
		if slices.ContainsFunc(readings, func(r sighting) bool { return slices.ContainsFunc(file.Certificates, r.certificate.Equal) }) {
			continue
		}
		if len(file.Certificates) == maxCertificates {
			return file, fmt.Errorf("it has more than %d certificates", maxCertificates)
		}
		best := bestReading(readings, whole)
		file.Certificates, file.notes[best.certificate] = append(file.Certificates, best.certificate), best.note
	}
	return file, nil
}

func (s sighting) isAt(other sighting) bool {
	return s.offset == other.offset && bytes.Equal(s.start, other.start)
}

// bestReading prefers one that some certificate has signed.
func bestReading(readings, whole []sighting) sighting {
	isOnly := !slices.ContainsFunc(readings, func(r sighting) bool { return !r.certificate.Equal(readings[0].certificate) })
	if isOnly {
		return readings[0]
	}
	for _, reading := range readings[:min(len(readings), 4)] {
		signs := func(issuer sighting) bool { return checkSignature(reading.certificate, issuer.certificate) == nil }
		if slices.ContainsFunc(whole[:min(len(whole), 4*maxCertificates)], signs) {
			return reading
		}
	}
	return readings[len(readings)-1]
}

// missesPEM reports whether a PEM block of a certificate has no end, or gave nothing.
func (f *finder) missesPEM(text string) bool {
	places := map[int]bool{}
	for _, s := range f.whole() {
		places[s.offset] = true
	}
	blocks := strings.Count(text, "BEGIN CERTIFICATE-")
	return blocks > len(places) || blocks > strings.Count(text, "END CERTIFICATE-")
}

func explainDamage(text string, err error) error {
	blocks := armor.Blocks(text)
	for _, block := range blocks {
		if block.Err != nil && strings.HasSuffix(block.Label, "CERTIFICATE") {
			return block.Err
		}
	}
	switch {
	case err != nil:
		return err
	case strings.Contains(text, "BEGIN CERTIFICATE-"):
		return errors.New("one of its PEM blocks holds no certificate")
	case len(blocks) > 0:
		return fmt.Errorf("it has PEM of another kind: %.40q", blocks[0].Label)
	}
	return fmt.Errorf("it has no certificate, in DER or under up to %d layers of base64 or hexadecimal", maxLayers)
}

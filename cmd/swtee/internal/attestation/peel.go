package attestation

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A peeled is what some text stands for in one encoding. It has junk where the text has
// anything else, and the finder passes over that.
type peeled struct {
	encoding string
	data     []byte
	origin   func(offset int) int // in the text
}

// A span is the bytes of a text from start up to end.
type span struct{ start, end int }

// leastEncoded is less than any certificate has in any encoding.
const leastEncoded = 160

// A peeler has patterns, which are compiled when needed since every app's process would pay for them.
type peeler struct{ escape, lastWord, number, literalByte *regexp.Regexp }

func newPeeler() peeler {
	return peeler{
		// Those of JSON, URLs and XML; a tag; and the plus that joins two strings in source code.
		escape:      regexp.MustCompile(`\\+(?:u00[[:xdigit:]]{2}|[nrt/])|%(?:25)*[[:xdigit:]]{2}|&#x[[:xdigit:]]{1,2};|&#\d{1,3};|<br ?/?>|["']\s*\+\s*["']`),
		lastWord:    regexp.MustCompile(`([\w+/-]+)\W*$`),
		number:      regexp.MustCompile(`-?\d+`),
		literalByte: regexp.MustCompile(`(?s)\\x[[:xdigit:]]{2}|\\[nrt'"\\]|[^\\]`),
	}
}

// peel yields each reading of a text: in each encoding, with and without what a log puts
// before its lines.
func (p peeler) peel(text []byte, yield func(peeled)) {
	if bytes.Contains(text, []byte(`\x82`)) {
		yield(p.fromLiteral(text))
	}
	if bytes.Contains(text, []byte("130")) || bytes.Contains(text, []byte("-126")) { // a certificate's second byte
		yield(p.fromDecimal(text))
	}
	text = p.unescape(text)
	for _, view := range p.views(text) {
		if digits, at := keep(text, view, hexDigit); len(digits) >= leastEncoded {
			for skipped := range 2 {
				data := make([]byte, (len(digits)-skipped)/2)
				_, _ = hex.Decode(data, digits[skipped:][:2*len(data)]) // they are all digits
				yield(peeled{"hexadecimal", data, func(offset int) int { return int(at[skipped+2*offset]) }})
			}
		}
		// A value may start anywhere in a group of four.
		if digits, at := keep(text, view, base64Digit); len(digits) >= leastEncoded {
			for skipped := range 4 {
				padded := append(slices.Clip(digits[skipped:]), "AAA"...)
				data, _ := base64.RawStdEncoding.AppendDecode(nil, padded[:len(padded)/4*4]) // likewise
				data = data[:(len(digits)-skipped)*3/4]
				yield(peeled{"base64", data, func(offset int) int { return int(at[skipped+offset*4/3]) }})
			}
		}
	}
}

// unescape keeps every offset, by filling up with spaces.
func (p peeler) unescape(text []byte) []byte {
	return p.escape.ReplaceAllFunc(text, func(escape []byte) []byte {
		plain := bytes.Repeat([]byte{' '}, len(escape))
		code, err := uint64(0), error(nil)
		switch spelled := strings.TrimLeft(string(escape), `\`); {
		case spelled == "/":
			code = '/'
		case strings.HasPrefix(spelled, "&#"):
			code, err = strconv.ParseUint(strings.Replace(strings.Trim(spelled, "&#;"), "x", "0x", 1), 0, 7)
		case spelled[0] == 'u', spelled[0] == '%':
			code, err = strconv.ParseUint(spelled[len(spelled)-2:], 16, 7)
		}
		if err == nil && code > ' ' {
			plain[0] = byte(code)
		}
		return plain
	})
}

// views returns the whole text; the messages of each of a log's tags, as logcat sets
// them off; and the last word of each line, for any other log.
func (p peeler) views(text []byte) [][]span {
	tagged, start := map[string][]span{}, 0
	var lastWords []span
	for line := range bytes.Lines(text) {
		if prefix, _, ok := bytes.Cut(line, []byte(": ")); ok {
			tag := strings.Join(strings.FieldsFunc(string(prefix), func(r rune) bool { return r < 'A' }), " ") // without its time
			tagged[tag] = append(tagged[tag], span{start + len(prefix), start + len(line)})
		}
		wordStart := bytes.LastIndexAny(bytes.TrimSpace(line), " \t") // the pattern need not try the rest
		if word := p.lastWord.FindSubmatchIndex(line[wordStart+1:]); word != nil && wordStart >= 0 {
			lastWords = append(lastWords, span{start + wordStart + 1 + word[2], start + len(line)})
		}
		start += len(line)
	}
	views := [][]span{{{0, len(text)}}, lastWords}
	for _, tag := range slices.Sorted(maps.Keys(tagged)) {
		if len(tagged[tag]) > 1 {
			views = append(views, tagged[tag])
		}
	}
	return views
}

// keep returns the digits in a view, and where each was.
func keep(text []byte, view []span, digit func(rest []byte) (byte, bool)) (digits []byte, at []int32) {
	for _, s := range view {
		for i := s.start; i < s.end; i++ {
			if d, ok := digit(text[i:]); ok {
				digits, at = append(digits, d), append(at, int32(i))
			}
		}
	}
	return digits, at
}

func hexDigit(rest []byte) (byte, bool) {
	c := rest[0]
	return c, strings.IndexByte("0123456789abcdefABCDEF", c) >= 0 && !bytes.HasPrefix(rest, []byte("0x"))
}

func base64Digit(rest []byte) (byte, bool) {
	switch c := rest[0]; c {
	case '-':
		return '+', true
	case '_':
		return '/', true
	default:
		return c, c == '+' || c == '/' || '0' <= c && c <= '9' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
	}
}

// fromDecimal reads an array of bytes as Java or JavaScript prints one.
func (p peeler) fromDecimal(text []byte) peeled {
	return fromTokens("decimal", text, p.number, func(token string) byte {
		n, _ := strconv.Atoi(token) // one that is too large is junk
		return byte(n)
	})
}

// fromLiteral reads bytes as Python prints them.
func (p peeler) fromLiteral(text []byte) peeled {
	return fromTokens("escapes", text, p.literalByte, func(token string) byte {
		value, _, _, err := strconv.UnquoteChar(token, 0)
		if err != nil { // a quote
			return token[len(token)-1]
		}
		return byte(value)
	})
}

func fromTokens(encoding string, text []byte, token *regexp.Regexp, value func(string) byte) peeled {
	matches := token.FindAllIndex(text, -1)
	data := make([]byte, len(matches))
	for i, match := range matches {
		data[i] = value(string(text[match[0]:match[1]]))
	}
	return peeled{encoding, data, func(offset int) int { return matches[offset][0] }}
}

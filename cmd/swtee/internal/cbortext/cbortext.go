// Package cbortext reads the part of CBOR's diagnostic notation (RFC 8949,
// section 8) that the bus uses: integers, "text", h'bytes', 'bytes', true, false,
// null and arrays. It adds names, which stand for numbers.
package cbortext

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/big"
	"strings"

	"github.com/fxamacker/cbor/v2"
)

// maxNesting is more than the bus takes, so that its refusal can be tried.
const maxNesting = 64

// Names gives the numbers that words stand for. An error says what was expected instead.
type Names interface {
	// Op is for the first element of the message.
	Op(name string) (int64, error)
	// Value is for any other. The tag is the number before it in a pair, or zero.
	Value(name string, tag int64) (int64, error)
}

// encode returns the CBOR that text spells. Its errors quote none of the text.
func encode(text string, names Names) ([]byte, error) {
	p := &parser{text: text, rest: text, names: names}
	value, err := p.value(0)
	if err != nil {
		return nil, err
	}
	if strings.TrimSpace(p.rest) != "" {
		return nil, p.expected("the end")
	}
	return cbor.Marshal(value)
}

type parser struct {
	text, rest string
	names      Names // may be nil
}

func (p *parser) expected(what string) error {
	return fmt.Errorf("expected %s at character %d of the message", what, len(p.text)-len(p.rest)+1)
}

// take skips spaces, and then the token if that is next.
func (p *parser) take(token string) (ok bool) {
	p.rest, ok = strings.CutPrefix(strings.TrimLeft(p.rest, " \t\r\n"), token)
	return ok
}

func (p *parser) value(depth int) (any, error) {
	switch {
	case depth > maxNesting:
		return nil, p.expected(fmt.Sprintf("at most %d levels of arrays", maxNesting))
	case p.take("["):
		return p.array(depth)
	case p.take("true"):
		return true, nil
	case p.take("false"):
		return false, nil
	case p.take("null"):
		return nil, nil
	case p.take("h'"):
		return p.bytes("pairs of hexadecimal digits and then '", func(text string) ([]byte, error) {
			return hex.AppendDecode([]byte{}, []byte(strings.Join(strings.Fields(text), "")))
		})
	case p.take("'"):
		return p.bytes("a closing '", func(text string) ([]byte, error) { return []byte(text), nil })
	case strings.HasPrefix(p.rest, `"`):
		return p.quoted()
	}
	return p.integer()
}

func (p *parser) array(depth int) (any, error) {
	elements := []any{}
	for !p.take("]") {
		if len(elements) > 0 && !p.take(",") {
			return nil, p.expected(", or ]")
		}
		element, err := p.element(depth, elements)
		if err != nil {
			return nil, err
		}
		elements = append(elements, element)
	}
	return elements, nil
}

// element reads the next value of an array, which may be a name.
func (p *parser) element(depth int, earlier []any) (any, error) {
	p.take("")
	name := leadingName(p.rest)
	if name == "" || p.names == nil {
		return p.value(depth + 1)
	}
	var tag int64
	if len(earlier) == 1 {
		if number, ok := earlier[0].(*big.Int); ok {
			tag = number.Int64()
		}
	}
	var number int64
	var err error
	if depth == 0 && len(earlier) == 0 {
		number, err = p.names.Op(name)
	} else {
		number, err = p.names.Value(name, tag)
	}
	if err != nil {
		return nil, p.expected(err.Error())
	}
	p.rest = p.rest[len(name):]
	return big.NewInt(number), nil
}

// leadingName returns the name with which text starts, if it does.
func leadingName(text string) string {
	const letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
	name := text[:len(text)-len(strings.TrimLeft(text, letters+"0123456789_-"))]
	if name == "" || !strings.Contains(letters, name[:1]) || strings.HasPrefix(text, "h'") ||
		name == "true" || name == "false" || name == "null" {
		return ""
	}
	return name
}

func (p *parser) bytes(what string, decode func(string) ([]byte, error)) (any, error) {
	text, rest, closed := strings.Cut(p.rest, "'")
	data, err := decode(text)
	if !closed || err != nil {
		return nil, p.expected(what)
	}
	p.rest = rest
	return data, nil
}

func (p *parser) quoted() (any, error) {
	var text string
	decoder := json.NewDecoder(strings.NewReader(p.rest))
	if decoder.Decode(&text) != nil {
		return nil, p.expected("text as JSON writes it")
	}
	p.rest = p.rest[decoder.InputOffset():]
	return text, nil
}

func (p *parser) integer() (any, error) {
	const longest = 24 // more than any 64-bit number takes
	rest := strings.TrimLeft(p.rest, "-0123456789abcdefABCDEFx")
	digits, base := p.rest[:len(p.rest)-len(rest)], 10
	if strings.Contains(digits, "0x") {
		base = 0
	}
	if len(digits) <= longest {
		if number, ok := new(big.Int).SetString(digits, base); ok {
			p.rest = rest
			return number, nil
		}
	}
	return nil, p.expected("a value")
}

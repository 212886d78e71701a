package settings

import (
	"fmt"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// The limits of a settings file's shape. Decoding costs their product, or worse.
const (
	maxBrackets = 1000 // bounds nesting before even the parser recurses into it
	maxDepth    = 16   // of tables and arrays, whether by brackets or by dots
	maxKeys     = 5000 // each part of a dotted key counts
	maxKeySize  = 256
)

// checkShape refuses a file that is beyond the limits. It stops at a mistake of syntax,
// as the decoder will, which then describes it.
func checkShape(name, text string) error {
	if strings.Count(text, "[")+strings.Count(text, "{") > maxBrackets {
		return fmt.Errorf("%s has more than %d tables and arrays", name, maxBrackets)
	}
	s := shape{name: name}
	sectionDepth := 0
	for s.parser.Reset([]byte(text)); s.parser.NextExpression(); {
		var err error
		if expression := s.parser.Expression(); expression.Kind == unstable.KeyValue {
			err = s.checkNode(expression, sectionDepth)
		} else {
			sectionDepth, err = s.checkKey(expression, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A shape is what checkShape has seen so far.
type shape struct {
	name   string
	parser unstable.Parser
	keys   int
	latest unstable.Range // key
}

func (s *shape) beyond(format string, limit int) error {
	return mistakeAt(s.name, s.parser.Shape(s.latest).Start.Line, fmt.Sprintf(format, limit))
}

func (s *shape) checkDepth(depth int) error {
	if depth > maxDepth {
		return s.beyond("keys, tables and arrays nest more than %d deep", maxDepth)
	}
	return nil
}

// checkKey returns the depth to which a node's key leads.
func (s *shape) checkKey(node *unstable.Node, depth int) (int, error) {
	for parts := node.Key(); parts.Next(); {
		s.latest = parts.Node().Raw
		s.keys++
		depth++
		switch {
		case s.keys > maxKeys:
			return 0, s.beyond("the file has more than %d keys", maxKeys)
		case len(parts.Node().Data) > maxKeySize:
			return 0, s.beyond("a key has more than %d bytes", maxKeySize)
		}
		if err := s.checkDepth(depth); err != nil {
			return 0, err
		}
	}
	return depth, nil
}

func (s *shape) checkNode(node *unstable.Node, depth int) error {
	switch node.Kind {
	case unstable.KeyValue:
		depth, err := s.checkKey(node, depth)
		if err != nil {
			return err
		}
		return s.checkNode(node.Value(), depth)
	case unstable.Array:
		depth++
	}
	if err := s.checkDepth(depth); err != nil {
		return err
	}
	for children := node.Children(); children.Next(); {
		if err := s.checkNode(children.Node(), depth); err != nil {
			return err
		}
	}
	return nil
}

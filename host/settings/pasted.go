package settings

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// plainSpaces replaces the no-break and other spaces of text that was pasted from a page,
// except between quotes.
func plainSpaces(text string) string {
	const quoted = `(?s:""".*?"""|'''.*?''')|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*`
	return regexp.MustCompile(quoted+`|[\p{Zs}\x{200B}]`).ReplaceAllStringFunc(text, func(match string) string {
		if r, _ := utf8.DecodeRuneInString(match); r > unicode.MaxASCII {
			return " "
		}
		return match
	})
}

// nameCharacter mends a message about a character beyond ASCII, of which the decoder
// names only the first byte.
func nameCharacter(message, text string, line, column int) string {
	lines := strings.Split(text, "\n")
	if line < 1 || line > len(lines) || !strings.ContainsFunc(message, func(r rune) bool { return r > unicode.MaxASCII }) {
		return message
	}
	for i, r := range lines[line-1] {
		if r > unicode.MaxASCII && i+utf8.RuneLen(r) >= column {
			if unicode.Is(unicode.Quotation_Mark, r) {
				return fmt.Sprintf(`%#U is not a quote in TOML: write "`, r)
			}
			return fmt.Sprintf("%#U cannot stand here", r)
		}
	}
	return message
}

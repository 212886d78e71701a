package armor

import (
	"fmt"
	"regexp"
	"strings"
)

const (
	beginMark = "-----BEGIN"
	endMark   = "-----END"
)

// A Block is one part of PEM text.
type Block struct {
	Label   string
	DEKInfo string // the cipher and IV of a key in openssl's traditional encryption
	Data    []byte
	Err     error // why there is no data
}

// Blocks returns the PEM blocks in text, whatever is around them. It does not use
// encoding/pem, which passes over a block that is indented, on one line or damaged,
// without a word.
func Blocks(text string) (blocks []Block) {
	for i, rest := range strings.Split(unquote(text), beginMark)[1:] {
		label, rest, _ := strings.Cut(rest, "-----")
		block := Block{Label: strings.Join(words(label, `\+`), " ")}
		body, _, ended := strings.Cut(rest, endMark)
		block.DEKInfo, body = cutDEKInfo(body)
		data, err := Base64(strings.Join(words(body, "\\>#|"), " "))
		switch {
		case !ended:
			block.Err = fmt.Errorf("PEM block %d is cut short", i+1)
		case err != nil:
			block.Err = fmt.Errorf("PEM block %d is not base64", i+1)
		default:
			block.Data = data
		}
		blocks = append(blocks, block)
	}
	return blocks
}

// unquote undoes what JSON, a shell, XML, a URL, source code or a word processor does
// to PEM text.
func unquote(text string) string {
	text = strings.NewReplacer(
		`\\r`, "\n", `\\n`, "\n", `\r`, "\n", `\n`, "\n", `\t`, " ", `\/`, "/", `\"`, `"`,
		`\u003d`, "=", `\u003D`, "=", `\u002b`, "+", `\u002B`, "+",
		"&#10;", "\n", "&#13;", "\n", "&#xA;", "\n", "&#xD;", "\n",
		"%0A", "\n", "%0D", "\n", "%20", " ", "%2B", "+", "%2F", "/", "%3D", "=",
		"\u2010", "-", "\u2011", "-", "\u200B", "",
	).Replace(text)
	// The patterns of this file are compiled when needed, since every app's process would pay for them.
	text = regexp.MustCompile(`-*[–—][-–—]*`).ReplaceAllString(text, "-----")
	return regexp.MustCompile(`["']\s*\+\s*["']`).ReplaceAllString(text, "\n")
}

// cutDEKInfo goes by the length of the IV, since the line may have lost its end.
func cutDEKInfo(body string) (info, rest string) {
	if !strings.Contains(body, "DEK-Info:") {
		return "", body
	}
	at := regexp.MustCompile(`DEK-Info:\s*(DES[\w-]*,[[:xdigit:]]{16}|[\w-]+,[[:xdigit:]]{32})`).FindStringSubmatchIndex(body)
	if at == nil {
		return "", body
	}
	return body[at[2]:at[3]], body[at[1]:]
}

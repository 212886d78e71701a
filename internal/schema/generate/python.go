package main

import (
	"fmt"
	"strings"
)

// python spells the schema's numbers as a Python module.
func python(enums []enum) string {
	classes := map[string]string{
		"keymint-error": "ErrorCode", "gatekeeper-error": "GatekeeperCode", "weaver-error": "WeaverCode",
		"authtoken-type": "AuthenticatorType", "locksettings-type": "CredentialType", "oemlock-field": "OemlockField",
	}
	var text strings.Builder
	text.WriteString("# Made with the schema by `go generate ./internal/schema`; do not edit.\n")
	text.WriteString(`"""The numbers of the wires, as ` + "`swtee schema`" + ` names them."""` + "\n\nfrom enum import IntEnum\n")
	for _, e := range enums {
		if strings.HasPrefix(e.members[0].value, `"`) {
			continue // text explains itself
		}
		if class, ok := classes[e.name]; ok {
			e.class = class
		}
		fmt.Fprintf(&text, "\n\nclass %s(IntEnum):\n", e.class)
		for _, m := range e.members {
			if strings.HasSuffix(e.name, "-op") {
				m.name = upperSnake(m.name)
			}
			fmt.Fprintf(&text, "    %s = %s\n", m.name, m.value)
		}
	}
	return text.String()
}

package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/internal/schema"
)

func (c *cli) schemaCommand() *cobra.Command {
	return c.command("schema [SERVICE]", `Print the messages of every socket, or of one, in CDDL (RFC 8610)

It has the operations, tags, enums and errors by name. It needs no device.`,
		examples("swtee schema", "swtee schema keymint"),
		func(_ context.Context, args []string) (err error) {
			text := schema.Text()
			if len(args) > 0 {
				if text, err = schema.Of(args[0]); err != nil {
					return usage.Wrap(err)
				}
			}
			return c.report(struct {
				CDDL string `json:"cddl"`
			}{text}, "%s", strings.TrimSuffix(text, "\n"))
		})
}

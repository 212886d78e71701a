package main

import (
	"github.com/spf13/cobra"

	"github.com/swtee/swtee/host/keystore"
)

// certificateCommands returns the commands of `swtee key` that deal in key
// material and certificates.
func (k *keyCLI) certificateCommands() []*cobra.Command { return nil }

// describeChain returns what `swtee key show` says of a key's certificates: a
// value for --json, and lines of text with a tab after each label.
func (k *keyCLI) describeChain(key keystore.Key) (report any, text string, _ error) {
	if len(key.Certificates) == 0 {
		return nil, "", nil
	}
	return nil, "chain\t" + plural(len(key.Certificates), "certificate") + "\n", nil
}

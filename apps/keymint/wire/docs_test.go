package wire

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

// matches returns the submatches of each match in the files, joined and sorted.
func matches(t *testing.T, files, pattern string) (found []string) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Root(t), files))
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1) {
			found = append(found, strings.Join(match[1:], " | "))
		}
	}
	slices.Sort(found)
	return found
}

func TestTheManualListsEveryOp(t *testing.T) {
	documented := matches(t, "docs/keymint.md", `(?m)^\| (\w+) \| (0x\w+) \|`)
	const op = `\{Code: (0x\w+), Name: "(\w+)"\}`
	defined := slices.Concat(matches(t, "internal/rkp/*.go", op), matches(t, "apps/keymint/wire/*.go", op))
	for i, row := range defined { // the manual has the name first
		code, name, _ := strings.Cut(row, " | ")
		defined[i] = name + " | " + code
	}
	slices.Sort(defined)
	if len(defined) == 0 || !slices.Equal(documented, defined) {
		t.Errorf("the manual has %q, the code %q", documented, defined)
	}
}

func TestTheManualHasTheTagTable(t *testing.T) {
	roles := map[Role]string{
		RoleEnforced: "enforced", RoleAdded: "added", RoleKeystore: "Keystore",
		RoleHidden: "hidden", RoleCertificate: "certificate", RoleOperation: "operation",
	}
	lists := map[placement]string{notAttested: "no", attested: "hardware", attestedAsSoftware: "software", wrappedOnly: "wrapped only"}
	documented := matches(t, "docs/keymint.md", `(?m)^\| (\d+) \| ([A-Z_]+) \| (\w+) \| ([a-z ]+) \|`)
	for tag, row := range tags {
		if row.placement == attested && row.role == RoleKeystore {
			row.placement = attestedAsSoftware
		}
		if want := fmt.Sprintf("%d | %s | %s | %s", tag.number(), row.name, roles[row.role], lists[row.placement]); !slices.Contains(documented, want) {
			t.Errorf("the manual lacks the row %q", want)
		}
	}
	if len(documented) != len(tags) {
		t.Errorf("the manual has %d tags, the code %d", len(documented), len(tags))
	}
}

package repocheck

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/swtee/swtee/internal/testenv"
)

// filesEndingIn lists the files under dir that have one of the extensions. It leaves
// out hidden folders, which hold caches of other people's code.
func filesEndingIn(t *testing.T, root fs.FS, dir string, extensions ...string) (found []string) {
	t.Helper()
	err := fs.WalkDir(root, dir, func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != dir && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir
		case !entry.IsDir() && slices.Contains(extensions, path.Ext(name)):
			found = append(found, name)
		}
		return nil
	})
	if err != nil || len(found) == 0 {
		t.Fatalf("no %s files were found under %s: %v", extensions, dir, err)
	}
	return found
}

// submatches returns the first group of each match of pattern in text.
func submatches(pattern *regexp.Regexp, text string) (found []string) {
	for _, match := range pattern.FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

func readText(t *testing.T, root fs.FS, name string) string {
	t.Helper()
	text, err := fs.ReadFile(root, name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// readProse returns a page without its fenced blocks, where # starts no heading.
func readProse(t *testing.T, root fs.FS, page string) string {
	t.Helper()
	return regexp.MustCompile("(?ms)^ *```.*?^ *```$").ReplaceAllString(readText(t, root, page), "")
}

// anchors returns the names that GitHub gives to the headings in prose.
func anchors(prose string) (found []string) {
	punctuation := regexp.MustCompile(`[^\pL\pN _-]`)
	for _, heading := range submatches(regexp.MustCompile(`(?m)^#+ (.*)$`), prose) {
		words := punctuation.ReplaceAllString(strings.ToLower(heading), "")
		found = append(found, strings.ReplaceAll(words, " ", "-"))
	}
	return found
}

func TestTheManualsLinksResolve(t *testing.T) {
	root := os.DirFS(testenv.Root(t))
	relativeLink := regexp.MustCompile(`\]\(([^():\s]+)\)`)
	for _, page := range append(filesEndingIn(t, root, "docs", ".md"), "README.md") {
		for _, link := range submatches(relativeLink, readProse(t, root, page)) {
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}
			if _, err := fs.Stat(root, target); err != nil {
				t.Errorf("%s links to %s: %v", page, link, err)
			} else if anchor != "" && !slices.Contains(anchors(readProse(t, root, target)), anchor) {
				t.Errorf("%s links to %s, but %s has no such heading", page, link, target)
			}
		}
	}
}

func TestThePagesThatTheSourceNamesExist(t *testing.T) {
	root := os.DirFS(testenv.Root(t))
	// A path that goes on from a slash is part of a URL, or of another project's tree.
	mention := regexp.MustCompile(`(?m)(?:^|[^\w/])(docs/[\w/-]+\.\w+)`)
	for _, source := range filesEndingIn(t, root, ".", ".go", ".py") {
		for _, page := range submatches(mention, readText(t, root, source)) {
			if _, err := fs.Stat(root, page); err != nil {
				t.Errorf("%s names %s: %v", source, page, err)
			}
		}
	}
}

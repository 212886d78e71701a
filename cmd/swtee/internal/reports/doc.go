// Package reports writes results as files for other programs: test results as the JUnit
// XML that CI servers read, and pictures as SVG. A picture brings its own background, and
// follows the viewer's choice of light or dark.
package reports

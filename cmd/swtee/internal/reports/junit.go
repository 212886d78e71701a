package reports

import (
	"encoding/xml"
	"fmt"
	"io"
	"time"
)

// An Outcome is how a case ended.
type Outcome int

// The outcomes.
const (
	Passed Outcome = iota
	Failed
	Skipped
)

// A Case is one test. Its strings may hold anything: they are written as text.
type Case struct {
	Name     string
	Outcome  Outcome
	Duration time.Duration
	Message  string // why it failed or was skipped
	Output   string // anything else worth keeping
}

type xmlSuites struct {
	XMLName xml.Name `xml:"testsuites"`
	Suite   xmlSuite `xml:"testsuite"`
}

type xmlSuite struct {
	Name     string    `xml:"name,attr"`
	Tests    int       `xml:"tests,attr"`
	Failures int       `xml:"failures,attr"`
	Errors   int       `xml:"errors,attr"`
	Skipped  int       `xml:"skipped,attr"`
	Time     string    `xml:"time,attr"`
	Cases    []xmlCase `xml:"testcase"`
}

type xmlCase struct {
	Name    string     `xml:"name,attr"`
	Class   string     `xml:"classname,attr"`
	Time    string     `xml:"time,attr"`
	Failure *xmlReason `xml:"failure"`
	Skipped *xmlReason `xml:"skipped"`
	Output  string     `xml:"system-out,omitempty"`
}

type xmlReason struct {
	Message string `xml:"message,attr"`
}

// WriteJUnit writes a document that holds one suite.
func WriteJUnit(w io.Writer, suite string, cases []Case) error {
	s := xmlSuite{Name: suite, Tests: len(cases)}
	var total time.Duration
	for _, c := range cases {
		x := xmlCase{Name: c.Name, Class: suite, Time: seconds(c.Duration), Output: c.Output}
		switch c.Outcome {
		case Failed:
			x.Failure = &xmlReason{c.Message}
			s.Failures++
		case Skipped:
			x.Skipped = &xmlReason{c.Message}
			s.Skipped++
		}
		s.Cases = append(s.Cases, x)
		total += c.Duration
	}
	s.Time = seconds(total)
	text, err := xml.MarshalIndent(xmlSuites{Suite: s}, "", "  ")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(w, "%s%s\n", xml.Header, text)
	return err
}

func seconds(d time.Duration) string { return fmt.Sprintf("%.3f", d.Seconds()) }

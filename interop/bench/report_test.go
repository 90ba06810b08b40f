package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func exampleReport() (*report, *strings.Builder) {
	const ms = time.Millisecond
	var live strings.Builder
	r := &report{machine: "R&D <processor>", live: &live}
	for _, f := range []figure{
		{Table: comparisonTable, Row: stripeRow, Column: cKZG, Elapsed: 50 * ms},
		{Table: comparisonTable, Row: stripeRow, Kernel: "IFMA", Elapsed: 5 * ms},
		{Table: comparisonTable, Row: stripeRow, Kernel: "AVX2", Elapsed: 20 * ms},
		{Table: blockTable, Row: "Open", Column: "2 MiB", Kernel: "IFMA", Elapsed: 3 * ms},
		{Table: blockTable, Row: "Open", Column: "2 MiB", Kernel: "AVX2", Elapsed: 7 * ms},
		{Table: networkTable, Row: "Blocks", Kernel: "IFMA", Text: "9 MiB/s"},
		{Table: networkTable, Row: "Blocks", Kernel: "AVX2", Text: "5 MiB/s"},
		{Table: networkTable, Row: "Transfers", Kernel: "IFMA", Text: "many"},
		{Table: gridTable, Row: grid[0].row(), Column: gridCommit, Elapsed: 900 * ms},
		{Table: gridTable, Row: grid[0].row(), Column: gridEncode, Elapsed: 200 * ms},
	} {
		r.add(f)
	}
	return r, &live
}

func TestFiguresArePrintedAtOnceAndTabulated(t *testing.T) {
	r, live := exampleReport()
	if line := "Open [2 MiB, AVX2]: 7.0 ms\n"; strings.Count(live.String(), "\n") != len(r.figures) || !strings.Contains(live.String(), line) {
		t.Errorf("want a line for each figure, such as %q, in\n%s", line, live)
	}
	for _, row := range []string{
		"| Work | c-kzg | IFMA | AVX2 |\n",
		"| " + stripeRow + " | 50 ms | 5.0 ms (**10.0 ×**) | 20 ms (**2.5 ×**) |\n",
		"| Open | 3.0 ms / 7.0 ms |\n",
		"| Transfers | many |  |\n",
	} {
		if !strings.Contains(r.markdown(), row) {
			t.Errorf("no row %q in\n%s", row, r.markdown())
		}
	}
	if got := r.inT(time.Second); got != "1.00 s (20 T)" {
		t.Errorf("a second is %s", got)
	}
}

func TestLongStepsNeedAFlag(t *testing.T) {
	for _, s := range steps {
		if (options{}).wants(s) == s.long || !(options{all: true}).wants(s) || (options{grid: true}).wants(s) != (!s.long || s.name == "grid") {
			t.Errorf("the step %s is wrongly chosen", s.name)
		}
	}
}

func TestPublishReplacesOnlyTheTables(t *testing.T) {
	r, _ := exampleReport()
	docs := t.TempDir()
	publish := func(page string) (string, error) {
		path := filepath.Join(docs, "performance.md")
		if err := os.WriteFile(path, []byte(page), 0o600); err != nil {
			t.Fatal(err)
		}
		refusal := r.publish(docs)
		after, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(after), refusal
	}
	for _, page := range []string{"prose\n", beginMarker, endMarker + beginMarker} {
		if got, err := publish(page); err == nil || got != page {
			t.Errorf("%q became %q (error: %v)", page, got, err)
		}
	}
	got, err := publish("before\n" + beginMarker + "stale\n" + endMarker + "after\n")
	if want := "before\n" + beginMarker + "\n" + r.markdown() + "\n" + endMarker + "after\n"; err != nil || got != want {
		t.Errorf("the page is %q (error: %v), want %q", got, err, want)
	}
}

func TestChartIsWellFormed(t *testing.T) {
	r, _ := exampleReport()
	var chart struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(r.chart()), &chart); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{r.machine, "10.0 × as fast as c-kzg", "1.10 s"} {
		if !slices.Contains(chart.Texts, want) {
			t.Errorf("the chart does not say %q", want)
		}
	}
}

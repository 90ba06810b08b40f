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

func exampleReport() *report {
	const ms = time.Millisecond
	timings := slices.Repeat([][]timing{{{"Commit", 7 * ms}}}, len(blocks))
	return &report{
		machine:   "R&D <processor>",
		libraries: libraryTimes{50 * ms, 60 * ms},
		native:    codecTimes{"avx512-ifma", 5 * ms, timings},
		portable:  codecTimes{"portable", 25 * ms, timings},
		grid:      []gridPoint{{128, 32, 900 * ms, 200 * ms, 10 * ms, 20 * ms, 100 * ms}},
	}
}

func TestTargetsAreJudged(t *testing.T) {
	const ms = time.Millisecond
	r, small := exampleReport(), outcome{elapsed: time.Second, peakMemory: 1e6}
	r.addSpeedup("met", 9*ms, 5)
	r.addSpeedup("missed", 11*ms, 5)
	r.addBudget("met", 99*ms, 2)
	r.addBudget("missed", 101*ms, 2)
	r.addLimit("met", 99*ms, 100*ms)
	r.addLimit("missed", 100*ms, 100*ms)
	r.addScaling("met", small, outcome{elapsed: 11 * time.Second, peakMemory: 11e6})
	r.addScaling("missed", small, outcome{elapsed: 13 * time.Second, peakMemory: 11e6})
	r.addScaling("missed", small, outcome{elapsed: 11 * time.Second, peakMemory: 13e6})
	for _, target := range r.targets {
		if target.met != (target.work == "met") {
			t.Errorf("misjudged: %+v", target)
		}
	}
	if row := "| missed | 5 × c-kzg | 4.5 × (11.0 ms a stripe) | **missed** |\n"; !strings.Contains(r.markdown(), row) {
		t.Errorf("no row %q in\n%s", row, r.markdown())
	}
}

func TestPublishReplacesOnlyTheTables(t *testing.T) {
	r, docs := exampleReport(), t.TempDir()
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
	r := exampleReport()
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

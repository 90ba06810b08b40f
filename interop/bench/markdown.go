package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const (
	beginMarker = "<!-- begin: written by the benchmark -->\n"
	endMarker   = "<!-- end: written by the benchmark -->\n"
)

// publish puts the report into the page and the chart in docs.
func (r *report) publish(docs string) error {
	path := filepath.Join(docs, "performance.md")
	page, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	before, rest, _ := strings.Cut(string(page), beginMarker)
	_, after, found := strings.Cut(rest, endMarker)
	if !found {
		return fmt.Errorf("%s lacks the lines %q and %q", path, beginMarker, endMarker)
	}
	return errors.Join(
		os.WriteFile(path, []byte(before+beginMarker+"\n"+r.markdown()+"\n"+endMarker+after), 0o644),
		os.WriteFile(filepath.Join(docs, "performance.svg"), []byte(r.chart()), 0o644),
	)
}

func (r *report) markdown() string {
	return strings.Join([]string{
		"## Targets\n",
		fmt.Sprintf("Measured on %s, with the %s kernel.\nT is c-kzg's time for one blob commitment on one core in the same run: **%s**. go-eth-kzg takes %s.\n",
			r.machine, r.native.Kernel, formatTime(r.libraries.CKZG), formatTime(r.libraries.GoEthKZG)),
		r.targetTable(),
		"## Blocks\n",
		"One core. The portable build's time is in parentheses.\n",
		r.blockTable(),
		"## The paper's grid\n",
		"22 MB for n nodes, on one core. Dispersing is committing and encoding all n chunks. Retrieving is checking\nand decoding the last k, of which none is a plain column.\n",
		r.gridTable(),
	}, "\n")
}

func (r *report) targetTable() string {
	rows := [][]string{{"Work", "Target", "Measured", "Result"}}
	for _, t := range r.targets {
		result := "**missed**"
		if t.met {
			result = "met"
		}
		rows = append(rows, []string{t.work, t.goal, t.measured, result})
	}
	return table(rows, len(rows[0]))
}

func (r *report) blockTable() string {
	rows := [][]string{{"Work"}}
	for _, t := range r.native.Blocks[0] {
		rows = append(rows, []string{t.Operation})
	}
	for i, timings := range r.native.Blocks {
		rows[0] = append(rows[0], fmt.Sprintf("%s, k = %d", blocks[i].name, blocks[i].columns))
		for j, t := range timings {
			rows[1+j] = append(rows[1+j], fmt.Sprintf("%s (%s)", formatTime(t.Elapsed), formatTime(r.portable.Blocks[i][j].Elapsed)))
		}
	}
	return table(rows, 1)
}

func (r *report) gridTable() string {
	rows := [][]string{{"n", "k", "Rate", "Commit", "Encode", "Disperse", "A node's check", "Check k", "Decode", "Retrieve"}}
	for _, p := range r.grid {
		row := []string{strconv.Itoa(p.N), strconv.Itoa(p.K), fmt.Sprintf("%.2f", p.rate())}
		for _, d := range []time.Duration{p.Commit, p.Encode, p.disperse(), p.Member, p.Check, p.Decode, p.retrieve()} {
			row = append(row, formatTime(d))
		}
		rows = append(rows, row)
	}
	return table(rows, 0)
}

// table takes the first row as the header, and aligns all but the first
// textColumns to the right.
func table(rows [][]string, textColumns int) string {
	var out strings.Builder
	for i, row := range rows {
		fmt.Fprintf(&out, "| %s |\n", strings.Join(row, " | "))
		if i == 0 {
			fmt.Fprintf(&out, "|%s%s\n", strings.Repeat("---|", textColumns), strings.Repeat("--:|", len(row)-textColumns))
		}
	}
	return out.String()
}

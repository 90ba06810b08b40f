package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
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

// The titles of the tables.
const (
	comparisonTable = "Against c-kzg"
	commandTable    = "Commands"
	networkTable    = "Networks"
	blockTable      = "Blocks"
	gridTable       = "The paper's grid"
)

// tables are in the order of the page.
var tables = []struct{ title, introduction string }{
	{comparisonTable, "One core. In parentheses is how many times as fast as c-kzg each kernel is."},
	{commandTable, "Two cores, from start to exit, with the peak memory. T is c-kzg's time for one blob, above."},
	{networkTable, "All the nodes of a row share two cores."},
	{blockTable, "One core. A cell has a time for each kernel, in the order of the columns above."},
	{gridTable, "22 MB for n nodes, on one core with the first kernel above. Dispersing is committing and encoding all n chunks.\n" +
		"Retrieving is checking and decoding the last k, of which none is a plain column."},
}

func (r *report) markdown() string {
	parts := []string{fmt.Sprintf("Measured on %s.\n", r.machine)}
	for _, t := range tables {
		if text := r.table(t.title); text != "" {
			parts = append(parts, "## "+t.title+"\n", t.introduction+"\n", text)
		}
	}
	return strings.Join(parts, "\n")
}

// table has its rows and columns in the order in which they were first measured.
func (r *report) table(title string) string {
	var rows, columns []string
	cells := map[[2]string][]string{}
	for _, f := range r.figures {
		if f.Table == title {
			rows, columns = include(rows, f.Row), include(columns, f.column())
			place := [2]string{f.Row, f.column()}
			cells[place] = append(cells[place], f.Text)
		}
	}
	if len(rows) == 0 {
		return ""
	}
	var out strings.Builder
	fmt.Fprintf(&out, "| Work | %s |\n|---|%s\n", strings.Join(columns, " | "), strings.Repeat("--:|", len(columns)))
	for _, row := range rows {
		fmt.Fprintf(&out, "| %s |", row)
		for _, column := range columns {
			fmt.Fprintf(&out, " %s |", strings.Join(cells[[2]string{row, column}], " / "))
		}
		out.WriteString("\n")
	}
	return out.String()
}

func include(list []string, name string) []string {
	if slices.Contains(list, name) {
		return list
	}
	return append(list, name)
}

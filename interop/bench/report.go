package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"slices"
	"time"
)

// A figure is one measurement, with its place in the tables.
type figure struct {
	Table, Row string
	Column     string // if empty, the kernel is the column
	Kernel     string // its title
	Elapsed    time.Duration
	Text       string // if empty, the time is shown
}

func (f figure) column() string { return cmp.Or(f.Column, f.Kernel) }

// A report is everything that a run found.
type report struct {
	machine string
	figures []figure
	live    io.Writer // is told of each figure at once
}

func (r *report) add(f figure) {
	if f.Text == "" {
		f.Text = formatTime(f.Elapsed)
	}
	if f.Table == comparisonTable && f.Column == "" {
		f.Text += fmt.Sprintf(" (**%.1f ×**)", r.speedup(f))
	}
	r.figures = append(r.figures, f)
	place := f.column()
	if f.Table == blockTable {
		place += ", " + f.Kernel
	}
	_, _ = fmt.Fprintf(r.live, "%s [%s]: %s\n", f.Row, place, f.Text)
}

// row returns the figures of one row, in the order in which they were measured.
func (r *report) row(table, row string) []figure {
	return slices.DeleteFunc(slices.Clone(r.figures), func(f figure) bool { return f.Table != table || f.Row != row })
}

// elapsed returns the time in a cell, or zero if it has none.
func (r *report) elapsed(table, row, column string) time.Duration {
	for _, f := range r.row(table, row) {
		if f.column() == column {
			return f.Elapsed
		}
	}
	return 0
}

// speedup is how many times as long c-kzg takes for the same work.
func (r *report) speedup(f figure) float64 {
	return r.elapsed(f.Table, f.Row, cKZG).Seconds() / f.Elapsed.Seconds()
}

// inT shows a time, and that time as a multiple of c-kzg's for one blob commitment.
func (r *report) inT(d time.Duration) string {
	return fmt.Sprintf("%s (%s T)", formatTime(d), formatNumber(d.Seconds()/r.elapsed(comparisonTable, stripeRow, cKZG).Seconds()))
}

func formatNumber(x float64) string {
	switch {
	case x < 1:
		return fmt.Sprintf("%.2f", x)
	case x < 20:
		return fmt.Sprintf("%.1f", x)
	}
	return fmt.Sprintf("%.0f", x)
}

func formatTime(d time.Duration) string {
	if d.Round(time.Millisecond) >= time.Second {
		return fmt.Sprintf("%.2f s", d.Seconds())
	}
	return formatNumber(d.Seconds()*1000) + " ms"
}

func describeMachine() string {
	description := fmt.Sprintf("%d cores, %s/%s, %s", runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version())
	info, _ := os.ReadFile("/proc/cpuinfo") // elsewhere the processor goes unnamed
	if name := regexp.MustCompile(`model name\s*: (.*\S)`).FindSubmatch(info); name != nil {
		return string(name[1]) + ", " + description
	}
	return description
}

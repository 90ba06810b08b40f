package command

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/schollz/progressbar/v3"
	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
)

// Keys of an app's metadata.
const (
	printedKey = "printed" // standard output has its value
	jsonKey    = "json"    // a failure is to be printed as JSON too
	processKey = "process"
)

// Print writes a command's result: value under --json, else the formatted line.
// If [WriteOut] has used standard output, the result goes to standard error.
func Print(c *cli.Context, value any, format string, args ...any) error {
	out := processOf(c).stdout
	if c.App.Metadata[printedKey] == "data" {
		out = Stderr(c)
	} else {
		c.App.Metadata[printedKey] = "result"
	}
	if c.Bool("json") {
		return writeJSON(out, value)
	}
	_, err := fmt.Fprintf(out, format+"\n", args...)
	return err
}

func writeJSON(out io.Writer, value any) error {
	text, err := textfile.FormatJSON(value)
	if err == nil {
		_, err = out.Write(text)
	}
	return err
}

// CheckOut fails at once if [WriteOut] could not write to path, or would replace
// one of the command's inputs.
func CheckOut(path string, inputs ...string) error {
	if path == "-" {
		return nil
	}
	if out, err := os.Stat(path); err == nil && out.Mode().IsRegular() {
		for _, input := range inputs {
			if in, err := os.Stat(input); err == nil && os.SameFile(in, out) {
				return Usagef("--out would replace %s, which this command reads", input)
			}
		}
	}
	return atomicfile.Probe(path)
}

// WriteOut writes a whole file or none; "-" is standard output.
func WriteOut(c *cli.Context, path string, fill func(io.Writer) error) error {
	if path == "-" {
		c.App.Metadata[printedKey] = "data"
		return fill(os.Stdout)
	}
	return atomicfile.Write(path, 0o644, fill)
}

// OneLine makes text safe for a terminal and a log: lines are joined, and
// control characters, which a peer or a file may have supplied, are escaped.
func OneLine(text string) string {
	var line strings.Builder
	for _, r := range strings.ReplaceAll(strings.TrimSpace(text), "\n", "; ") {
		if unicode.IsControl(r) {
			line.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			line.WriteRune(r)
		}
	}
	return line.String()
}

// Progress returns a function, safe for concurrent use, that draws a bar on
// standard error if that is a terminal. The bar goes when done reaches total.
func Progress(label string) func(done, total int) {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return func(int, int) {}
	}
	var mu sync.Mutex
	var bar *progressbar.ProgressBar
	return func(done, total int) {
		mu.Lock()
		defer mu.Unlock()
		if bar == nil {
			bar = progressbar.NewOptions(total, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(label),
				progressbar.OptionThrottle(50*time.Millisecond), progressbar.OptionClearOnFinish(), progressbar.OptionSetWidth(30))
		}
		_ = bar.Set(min(done, total)) // a bar that cannot be drawn stops no work
	}
}

// Command bench measures Colonnade beside c-kzg and go-eth-kzg. It prints each figure as it is
// measured, and at the end the tables of docs/performance.md. With -write it also puts them there
// and redraws docs/performance.svg.
//
// Run it in interop/ after make build, as make bench does. Start at steps: a new
// measurement is one more function there.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"syscall"

	"github.com/colonnade-da/colonnade/savid"
)

// A step is one part of the benchmark.
type step struct {
	name string
	run  func(context.Context, *bench) error
	// eachKernel repeats the step for every kernel that is measured. Others use the first.
	eachKernel bool
	// long keeps the step out of a run without flags.
	long bool
}

// steps run in this order, which is that of the rows in the tables.
var steps = []step{
	{name: "libraries", run: delegate("libraries")},
	{name: "commit", run: delegate("commit"), eachKernel: true},
	{name: "blocks", run: delegate("blocks"), eachKernel: true},
	{name: "commands", run: measureCommands, eachKernel: true},
	{name: "large-file", run: measureLargeFile, long: true},
	{name: "grid", run: delegate("grid"), long: true},
	{name: "throughput", run: measureThroughput, eachKernel: true},
	{name: "testnet", run: measureLargeBlocks, long: true},
	{name: "transfers", run: measureNodes}, // last, as it makes this process large
}

// options are the flags.
type options struct {
	root             string
	all, grid, write bool
	only             *regexp.Regexp
}

func (o options) wants(s step) bool {
	switch {
	case s.name == "libraries": // the others are compared with it
		return true
	case o.only != nil:
		return o.only.MatchString(s.name)
	}
	return !s.long || o.all || o.grid && s.name == "grid"
}

func main() {
	var o options
	flag.StringVar(&o.root, "root", "..", "the repository, with its binaries in bin/")
	flag.BoolVar(&o.grid, "grid", false, "also measure the paper's grid")
	flag.BoolVar(&o.all, "all", false, "measure every kernel that this processor can run, the grid, a file of 220 MB and a testnet of 31 nodes")
	flag.BoolVar(&o.write, "write", false, "as -all, and rewrite the tables in docs/performance.md, and docs/performance.svg")
	flag.Func("only", "run only the steps whose names match this `regexp`", func(pattern string) (err error) {
		o.only, err = regexp.Compile(pattern)
		return err
	})
	job := flag.String("job", "", "do one part in this process and print it as JSON, as the benchmark asks of itself")
	flag.Parse()
	o.all = o.all || o.write

	err := savid.CheckKernel()
	switch {
	case err != nil:
	case *job != "":
		err = doJob(*job)
	case o.write && o.only != nil:
		err = errors.New("-write needs every step, so it cannot go with -only")
	default:
		err = run(o)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(o options) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	b := &bench{root: o.root, report: report{machine: describeMachine(), live: os.Stdout}}
	if _, err := os.Stat(b.savid()); err != nil {
		return fmt.Errorf("%w (run make build first)", err)
	}
	if b.self, err = os.Executable(); err != nil {
		return err
	}
	measured := b.chooseKernels(ctx, o.all)
	for _, s := range steps {
		for i, k := range measured {
			if o.wants(s) && (i == 0 || s.eachKernel) {
				if err := b.runStep(ctx, s, k); err != nil {
					return fmt.Errorf("measure %s: %w", s.name, err)
				}
			}
		}
	}
	fmt.Print("\n", b.markdown())
	if o.write {
		return b.publish(filepath.Join(o.root, "docs"))
	}
	return nil
}

func (b *bench) runStep(ctx context.Context, s step, k kernel) (err error) {
	if b.scratch, err = os.MkdirTemp("", "colonnade-bench-"); err != nil {
		return err
	}
	b.kernel = k
	fmt.Printf("== %s\n", s.name)
	return errors.Join(s.run(ctx, b), os.RemoveAll(b.scratch))
}

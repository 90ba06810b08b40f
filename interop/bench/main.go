// Command bench measures Colonnade beside c-kzg and go-eth-kzg, and prints the
// tables of docs/performance.md. With -write it also puts them there and redraws
// docs/performance.svg.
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
	"syscall"
)

// steps run in this order, which is that of the targets in the table.
var steps = []struct {
	name string
	run  func(context.Context, *bench) error
}{
	{"c-kzg and go-eth-kzg", measureLibraries},
	{"the codec, in both builds", measureCodec},
	{"the savid command", measureCommands},
	{"the paper's grid", measureGrid},
	{"large blocks on a testnet", measureLargeBlocks},
	{"sampling and transfers", measureNodes}, // last, as it makes this process large
}

func main() {
	root := flag.String("root", "..", "the repository, with its binaries in bin/")
	write := flag.Bool("write", false, "rewrite the tables in docs/performance.md, and docs/performance.svg")
	job := flag.String("job", "", "do one part in this process and print it as JSON, as the benchmark asks of itself")
	flag.Parse()

	var err error
	if *job != "" {
		err = doJob(*job)
	} else {
		err = run(*root, *write)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(root string, write bool) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	b := &bench{root: root, report: report{machine: describeMachine()}}
	if _, err := os.Stat(b.savid()); err != nil {
		return fmt.Errorf("%w (run make build first)", err)
	}
	if b.self, err = os.Executable(); err != nil {
		return err
	}
	if b.scratch, err = os.MkdirTemp("", "colonnade-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.scratch)) }()

	for i, step := range steps {
		fmt.Fprintf(os.Stderr, "[%d/%d] measuring %s\n", i+1, len(steps), step.name)
		if err := step.run(ctx, b); err != nil {
			return fmt.Errorf("measure %s: %w", step.name, err)
		}
	}
	fmt.Print(b.markdown())
	if write {
		return b.publish(filepath.Join(root, "docs"))
	}
	return nil
}

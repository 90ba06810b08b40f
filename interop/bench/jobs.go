package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"
)

// jobs are the measurements of library calls. Each gets a process of its own, so
// that it can have another kernel, and so that this one stays small: Linux
// counts a parent's memory into its child's peak.
var jobs = map[string]func(*stopwatch){
	"nothing":   func(*stopwatch) {},
	"libraries": timeLibraries,
	"commit":    timeCommitments,
	"blocks":    timeBlocks,
	"grid":      timeGrid,
}

func doJob(name string) error {
	job, ok := jobs[name]
	if !ok {
		return fmt.Errorf("there is no job %q", name)
	}
	watch := stopwatch{out: json.NewEncoder(os.Stdout)}
	job(&watch)
	return watch.err
}

// delegate returns a step that has a job done on one core, and adds its figures as they come.
func delegate(job string) func(context.Context, *bench) error {
	return func(ctx context.Context, b *bench) error {
		command := b.command(ctx, 1, b.self, "-job", job)
		command.Stderr = os.Stderr
		output, err := command.StdoutPipe()
		if err == nil {
			err = command.Start()
		}
		if err != nil {
			return err
		}
		for figures := json.NewDecoder(output); ; {
			var f figure
			if err := figures.Decode(&f); errors.Is(err, io.EOF) {
				return command.Wait()
			} else if err != nil {
				return errors.Join(err, command.Process.Kill(), command.Wait())
			}
			b.note(f)
		}
	}
}

// A stopwatch keeps the first error of the work that it times, and then times and reports no more.
type stopwatch struct {
	out *json.Encoder
	err error
}

// enough is the time after which work is not run again, which keeps slow machines from taking long.
const enough = 3 * time.Second

// fastest returns the shortest of at most that many runs: noise only ever adds time. The first run
// may build tables, so there is always a second.
func (s *stopwatch) fastest(runs int, work func() error) time.Duration {
	best, began := time.Duration(math.MaxInt64), time.Now()
	for i := 0; i < runs && s.err == nil && (i < 2 || time.Since(began) < enough); i++ {
		start := time.Now()
		s.err = work()
		best = min(best, time.Since(start))
	}
	return best
}

func (s *stopwatch) report(f figure) {
	if s.err == nil {
		s.err = s.out.Encode(f)
	}
}

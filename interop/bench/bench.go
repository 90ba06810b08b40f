package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"
)

// fileSize is that of the paper's file, 22 MB.
const fileSize = 22_000_000

// A bench is one run: where things are, and what the steps have found so far.
type bench struct {
	root    string
	self    string // this program
	scratch string // removed at the end
	report
}

func (b *bench) binary(name string) string { return filepath.Join(b.root, "bin", name) }

// An outcome is what a process printed and what it took.
type outcome struct {
	stdout     []byte
	elapsed    time.Duration
	peakMemory int64 // resident bytes
}

// execute runs a program to its end on at most that many cores.
func execute(ctx context.Context, cores int, program string, args ...string) (outcome, error) {
	var stderr bytes.Buffer
	command := exec.CommandContext(ctx, program, args...)
	command.Env, command.Stderr = append(os.Environ(), fmt.Sprint("GOMAXPROCS=", cores)), &stderr
	start := time.Now()
	stdout, err := command.Output()
	result := outcome{stdout: stdout, elapsed: time.Since(start)}
	if err != nil {
		return result, fmt.Errorf("%s %s: %w\n%s", program, strings.Join(args, " "), err, &stderr)
	}
	if usage, ok := command.ProcessState.SysUsage().(*syscall.Rusage); ok {
		result.peakMemory = usage.Maxrss
		if runtime.GOOS != "darwin" {
			result.peakMemory *= 1024
		}
	}
	return result, nil
}

// executeFastest returns the fastest of several runs on two cores.
func executeFastest(ctx context.Context, runs int, program string, args ...string) (outcome, error) {
	var best outcome
	for i := range runs {
		result, err := execute(ctx, 2, program, args...)
		if err != nil {
			return result, err
		}
		if i == 0 || result.elapsed < best.elapsed {
			best = result
		}
	}
	return best, nil
}

// jobs are the measurements of library calls. Each gets a process of its own, so
// that it can come from another build, and so that this one stays small: Linux
// counts a parent's memory into its child's peak.
var jobs = map[string]func() (any, error){
	"libraries": func() (any, error) { return timeLibraries() },
	"codec":     func() (any, error) { return timeCodec() },
	"grid":      func() (any, error) { return timeGrid() },
}

func doJob(name string) error {
	job, ok := jobs[name]
	if !ok {
		return fmt.Errorf("there is no job %q", name)
	}
	result, err := job()
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}

// delegate has a build of this program do a job on one core.
func delegate(ctx context.Context, program, job string, result any) error {
	answer, err := execute(ctx, 1, program, "-job", job)
	if err != nil {
		return err
	}
	return json.Unmarshal(answer.stdout, result)
}

// A stopwatch keeps the first error of the work that it times, and then times no more.
type stopwatch struct{ err error }

// fastest returns the shortest of several runs: noise only ever adds time.
func (s *stopwatch) fastest(runs int, work func() error) time.Duration {
	best := time.Duration(math.MaxInt64)
	for i := 0; i < runs && s.err == nil; i++ {
		start := time.Now()
		s.err = work()
		best = min(best, time.Since(start))
	}
	return best
}

// randomSource gives the same bytes every time.
func randomSource() io.Reader { return rand.NewChaCha8([32]byte{}) }

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = io.ReadFull(randomSource(), data) // never fails
	return data
}

// randomBlobs returns entries that fill the scalar field's 255 bits.
func randomBlobs(size int) []byte {
	data := randomBytes(size)
	for at := 0; at < size; at += 32 {
		data[at] %= 0x73 // the first byte of the field's order
	}
	return data
}

package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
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
	scratch string // of the current step
	kernel  kernel // of the current step
	report
}

// note adds a figure of the current step.
func (b *bench) note(f figure) {
	f.Kernel = b.kernel.title
	b.add(f)
}

// command prepares a program to run with the current kernel, on at most that many cores.
func (b *bench) command(ctx context.Context, cores int, program string, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, program, args...)
	command.Env = append(append(os.Environ(), b.kernel.environment()...), fmt.Sprint("GOMAXPROCS=", cores))
	return command
}

func (b *bench) binary(name string) string { return filepath.Join(b.root, "bin", name) }

// An outcome is what a process printed and what it took.
type outcome struct {
	stdout     []byte
	elapsed    time.Duration
	peakMemory int64 // resident bytes
}

// execute runs a program to its end on at most that many cores.
func (b *bench) execute(ctx context.Context, cores int, program string, args ...string) (outcome, error) {
	var stderr bytes.Buffer
	command := b.command(ctx, cores, program, args...)
	command.Stderr = &stderr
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
func (b *bench) executeFastest(ctx context.Context, runs int, program string, args ...string) (outcome, error) {
	var best outcome
	for i, began := 0, time.Now(); i < runs && (i < 2 || time.Since(began) < enough); i++ {
		result, err := b.execute(ctx, 2, program, args...)
		if err != nil {
			return result, err
		}
		if i == 0 || result.elapsed < best.elapsed {
			best = result
		}
	}
	return best, nil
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

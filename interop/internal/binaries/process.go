package binaries

import (
	"context"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience bounds the wait for a line, on however slow a machine.
const patience = 2 * time.Minute

// A Process is a command that runs in the background.
type Process struct {
	line           string
	stdout, stderr transcript
	interrupt      context.CancelFunc
	exited         chan struct{}
}

// Start starts a command, and stops it when the test ends. If the test has
// failed, the command's output is logged.
func Start(t *testing.T, name string, args ...string) *Process {
	t.Helper()
	ctx, interrupt := context.WithCancel(context.Background())
	p := &Process{line: name + " " + strings.Join(args, " "), interrupt: interrupt, exited: make(chan struct{})}
	cmd := command(ctx, t, name, args)
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	if err := cmd.Start(); err != nil {
		t.Fatalf("%s: %v", p.line, err)
	}
	go func() {
		_ = cmd.Wait() // the outcome is in cmd.ProcessState
		close(p.exited)
	}()
	t.Cleanup(func() {
		if p.Stop(); t.Failed() {
			stdout, _ := p.stdout.read()
			stderr, _ := p.stderr.read()
			t.Logf("%s: %s\n%s%s", p.line, cmd.ProcessState, stdout, stderr)
		}
	})
	return p
}

// Stop interrupts the process, kills it if it lingers, and waits for its end.
func (p *Process) Stop() {
	p.interrupt()
	<-p.exited
}

// Await waits for a whole line of standard output that matches pattern. It
// returns the pattern's last group, or the match if there is no group.
func (p *Process) Await(t *testing.T, pattern string) string {
	t.Helper()
	wanted, giveUp := regexp.MustCompile(pattern), time.After(patience)
	for exited := false; ; {
		text, grown := p.stdout.read()
		for line := range strings.Lines(text) {
			line, whole := strings.CutSuffix(line, "\n")
			if match := wanted.FindStringSubmatch(line); whole && match != nil {
				return match[len(match)-1]
			}
		}
		if exited {
			t.Fatalf("%s ended without printing %s", p.line, pattern)
		}
		select {
		case <-grown:
		case <-p.exited:
			exited = true
		case <-giveUp:
			t.Fatalf("%s has not printed %s after %s", p.line, pattern, patience)
		}
	}
}

// A transcript collects output that is read while it is written.
type transcript struct {
	mu    sync.Mutex
	text  strings.Builder
	grown chan struct{}
}

func (s *transcript) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.grown != nil {
		close(s.grown)
		s.grown = nil
	}
	return s.text.Write(b)
}

// read returns the text so far, and a channel that is closed once there is more.
func (s *transcript) read() (string, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.grown == nil {
		s.grown = make(chan struct{})
	}
	return s.text.String(), s.grown
}

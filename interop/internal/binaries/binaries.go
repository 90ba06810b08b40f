// Package binaries builds the repository's commands for tests, and runs them as
// a user would. Call [Main] from TestMain, then start at [Run] and [Start].
//
// The test cache cannot see the commands' sources, so pass -count=1.
package binaries

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	module = "github.com/colonnade-da/colonnade"
	// stopTimeout is how long an interrupted command has before it is killed.
	stopTimeout = 20 * time.Second
)

// dir holds the commands while [Main] runs.
var dir string

// Main builds the commands, runs the tests, removes the commands and exits.
// Given names, it builds only those commands.
func Main(m *testing.M, names ...string) {
	if len(names) == 0 {
		names = []string{"..."}
	}
	status, err := buildAndTest(m, names)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		status = 1
	}
	os.Exit(status)
}

func buildAndTest(m *testing.M, names []string) (status int, err error) {
	root, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", module).Output()
	if err != nil {
		return 0, fmt.Errorf("find %s: %w", module, err)
	}
	if dir, err = os.MkdirTemp("", "colonnade-bin-"); err != nil {
		return 0, err
	}
	// From the main module, so that this one's dependencies have no say.
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", dir)
	for _, name := range names {
		build.Args = append(build.Args, "./cmd/"+name)
	}
	build.Dir, build.Env = strings.TrimSpace(string(root)), append(os.Environ(), "CGO_ENABLED=0")
	defer func() { _ = os.RemoveAll(dir) }()
	if output, err := build.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("build the commands: %w\n%s", err, output)
	}
	return m.Run(), nil
}

// command prepares a command that ends with ctx, and in any case before the
// test binary times out, since that would skip the cleanups and orphan it.
func command(ctx context.Context, t *testing.T, name string, args []string) *exec.Cmd {
	t.Helper()
	if dir == "" {
		t.Fatal("TestMain must call binaries.Main")
	}
	if deadline, ok := t.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-stopTimeout))
		t.Cleanup(cancel)
	}
	cmd := exec.CommandContext(ctx, filepath.Join(dir, name), args...)
	// The settings of whoever runs the tests must not reach the commands.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "COLONNADE_") })
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(os.Interrupt) }, stopTimeout
	return cmd
}

// Run runs a command, which must succeed, and returns its standard output.
func Run(t *testing.T, name string, args ...string) []byte {
	t.Helper()
	var stderr strings.Builder
	cmd := command(t.Context(), t, name, args)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", name, strings.Join(args, " "), err, &stderr)
	}
	return stdout
}

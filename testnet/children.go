package testnet

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/broadcast"
)

const (
	// killAfter is how long a child may take to stop. It is shorter than the time that
	// the parent, as a daemon, has to stop itself.
	killAfter = 3 * time.Second
	// parentVariable tells a child whose end is also its own.
	parentVariable = "COLONNADE_TESTNET_PARENT"
)

// child is one node's process.
type child struct {
	*exec.Cmd
	name, logPath string
	p2p           atomic.Pointer[string]
	exited        chan struct{}
	err           error
}

type children struct {
	mu       sync.Mutex
	all      []*child
	stopping atomic.Bool
}

// start calls gone if the process ends before [children.stop].
func (c *children) start(name string, args []string, logPath string, gone func(how string)) (*child, error) {
	log, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }() // the child has its own
	process := &child{Cmd: exec.Command(args[0], args[1:]...), name: name, logPath: logPath, exited: make(chan struct{})}
	// Settings that are meant for this command must not reach its nodes. Only
	// COLONNADE_KERNEL applies to them too.
	process.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool {
		return strings.HasPrefix(setting, "COLONNADE_") && !strings.HasPrefix(setting, "COLONNADE_KERNEL=")
	})
	process.Env = append(process.Env, fmt.Sprintf("%s=%d", parentVariable, os.Getpid()))
	// In a group of its own, so that Ctrl-C reaches it only through stop.
	process.Stderr, process.SysProcAttr = log, &syscall.SysProcAttr{Setpgid: true}
	output, err := process.StdoutPipe()
	if err == nil {
		err = process.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	go func() {
		process.readAddress(output)
		process.err = process.Wait()
		if close(process.exited); !c.stopping.Load() && process.address() != "" {
			gone(process.ProcessState.String())
		}
	}()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.all = append(c.all, process)
	return process, nil
}

func (c *child) readAddress(output io.Reader) {
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if address, ok := strings.CutPrefix(lines.Text(), "p2p "); ok {
			c.p2p.CompareAndSwap(nil, &address)
		}
	}
}

func (c *child) address() string {
	if address := c.p2p.Load(); address != nil {
		return *address
	}
	return ""
}

func (c *children) named(name string) *child {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.all[slices.IndexFunc(c.all, func(process *child) bool { return process.name == name })]
}

func (c *child) hasExited() bool {
	select {
	case <-c.exited:
		return true
	default:
		return false
	}
}

// failure returns the last words of a child that has failed.
func (c *child) failure() error {
	if !c.hasExited() || c.err == nil {
		return nil
	}
	log, _ := os.ReadFile(c.logPath) // without it, there is still the exit status
	lines := strings.Split(strings.TrimSpace(string(log)), "\n")
	return final{fmt.Errorf("%s failed (%w): %s", c.name, c.err, strings.TrimPrefix(lines[len(lines)-1], "testnet: "))}
}

// healthy also passes a producer whose part was to leave.
func (c *child) healthy(ctx context.Context, m *member) error {
	if c.hasExited() {
		return c.failure()
	}
	if err := m.client.Health(ctx); err != nil {
		return fmt.Errorf("%s is not healthy: %w", c.name, err)
	}
	return nil
}

func (c *children) stop() {
	c.stopping.Store(true)
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, process := range c.all {
		_ = process.Process.Signal(syscall.SIGTERM) // fails only if it has ended
	}
	deadline := time.Now().Add(killAfter)
	for _, process := range c.all {
		broadcast.Wait(context.Background(), time.Until(deadline), process.exited)
		_ = process.Process.Kill()
		<-process.exited
	}
}

// WithParent returns a context that, in a node that [Up] started, also ends if
// Up's process is killed and so cannot stop its nodes.
func WithParent(ctx context.Context) context.Context {
	parent, err := strconv.Atoi(os.Getenv(parentVariable))
	if err != nil {
		return ctx
	}
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		for os.Getppid() == parent && broadcast.Wait(ctx, time.Second/2, nil) {
			continue
		}
	}()
	return ctx
}

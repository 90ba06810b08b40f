package main

import (
	"bufio"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/colonnade-da/colonnade/api"
)

const (
	// patience bounds a measurement on running nodes, on however slow a machine.
	patience     = 10 * time.Minute
	pollInterval = 10 * time.Millisecond
)

func (b *bench) networkFile() string { return filepath.Join(b.scratch, "network.json") }

// initNetwork makes the network file, and the home of the producer of the chain main.
func (b *bench) initNetwork(ctx context.Context, flags ...string) error {
	args := []string{"init", "--home", filepath.Join(b.scratch, "producer"), "--network", b.networkFile(), "--chain", "main"}
	_, err := b.execute(ctx, 2, b.binary("producer"), append(args, flags...)...)
	return err
}

// A fleet is nodes that run as processes. It keeps the first error, and then starts no more.
type fleet struct {
	command   func(program string, args ...string) *exec.Cmd
	cancel    context.CancelFunc
	scratch   string
	processes []*exec.Cmd
	err       error
}

func newFleet(ctx context.Context, b *bench) *fleet {
	ctx, cancel := context.WithCancel(ctx)
	return &fleet{cancel: cancel, scratch: b.scratch, command: func(program string, args ...string) *exec.Cmd {
		return b.command(ctx, 2, b.binary(program), append([]string{"run", "--network", b.networkFile()}, args...)...)
	}}
}

// running is a node of a fleet.
type running struct {
	*api.Client

	p2p string
}

func (f *fleet) start(program string, flags ...string) (node running) {
	if f.err == nil {
		node, f.err = f.launch(program, flags)
	}
	return node
}

func (f *fleet) launch(program string, flags []string) (node running, err error) {
	home := filepath.Join(f.scratch, program)
	if program != "producer" {
		home += fmt.Sprint(len(f.processes))
	}
	command := f.command(program, append(flags, "--home", home)...)
	output, err := command.StdoutPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		return node, err
	}
	f.processes = append(f.processes, command)
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if word, address, _ := strings.Cut(lines.Text(), " "); word == "p2p" {
			node.p2p = address
		} else if word == "api" {
			node.Client, err = api.NewClient(address, "")
			return node, err
		}
	}
	return node, fmt.Errorf("%s did not start", command)
}

// stop returns once every node has ended.
func (f *fleet) stop() {
	f.cancel()
	for _, process := range f.processes {
		_ = process.Wait() // it was killed
	}
}

func (n running) awaitAccepted(ctx context.Context, height uint64) error {
	for ; ; time.Sleep(pollInterval) {
		if status, err := n.Status(ctx); err != nil || status.Chains["main"].Accepted >= height {
			return err
		}
	}
}

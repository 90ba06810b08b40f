package endtoend

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
)

// fullPipe returns a pipe that takes no more, and whose reader does not read.
func (d *desk) fullPipe() (reader, writer *os.File) {
	reader, writer, err := os.Pipe()
	d.check(err)
	d.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
	d.check(writer.SetWriteDeadline(time.Now().Add(100 * time.Millisecond)))
	_, _ = writer.Write(make([]byte, 4<<20)) // until the deadline
	return reader, writer
}

// spawnInto starts a command with the given outputs.
func (d *desk) spawnInto(stdout, stderr *os.File, args ...string) *process {
	p := &process{Cmd: exec.Command(args[0], args[1:]...), log: stdout.Name(), exited: make(chan struct{})}
	p.Dir, p.Stdout, p.Stderr = d.dir, stdout, stderr
	d.check(p.Start())
	go func() { _ = p.Wait(); close(p.exited) }()
	d.Cleanup(func() { p.end(syscall.SIGKILL) })
	return p
}

func TestNodeOutlivesSignalsAndStopsCleanlyOnTheRest(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	d.network()
	for _, stop := range []syscall.Signal{syscall.SIGINT, syscall.SIGQUIT} {
		node := d.node("producer", "producer", "--block-time", "50ms")
		for _, harmless := range []syscall.Signal{syscall.SIGHUP, syscall.SIGPIPE, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM, syscall.SIGWINCH} {
			d.check(node.Process.Signal(harmless))
		}
		d.reach(node.Client, "main", d.progress(node.Client).Head+2, api.Accepted)
		// Twice, as timeout and sudo pass it on.
		d.check(node.Process.Signal(stop))
		if status := node.end(stop); status != 0 || strings.Contains(node.output(), "goroutine ") != (stop == syscall.SIGQUIT) {
			t.Errorf("%v gave the status %d", stop, status)
		}
	}
}

func TestDaemonsWorkAndStopWhateverBecomesOfTheirOutput(t *testing.T) {
	t.Parallel()
	for _, fate := range []string{"blocked", "closed"} {
		d := newDesk(t)
		reader, broken := d.fullPipe()
		if fate == "closed" {
			d.check(reader.Close())
		}
		d.network()
		d.run("savid", "init", "--dir", "demo", "--members", "1", "--faults", "0")
		member := d.spawnInto(broken, broken, "savid", "serve", "--home", "demo/member-0", "--committee", "demo/committee.json")
		addresses := must(os.Create(d.path("addresses")))
		node := d.spawnInto(addresses, broken, "producer", "run", "--home", "producer", "--network", "network.json", "--block-time", "50ms")
		d.check(addresses.Close())
		d.reach(must(api.NewClient(d.printed(node, "api"), "")), "main", 3, api.Accepted)
		d.run("savid", "disperse", "--committee", "demo/committee.json", "--key", "demo/disperser.key", "--timeout", "3m", "--out", "cert", "network.json")
		for _, daemon := range []*process{member, node} {
			if status := daemon.end(syscall.SIGTERM); status != 0 {
				t.Errorf("with its output %s, %v gave the status %d", fate, daemon.Args, status)
			}
		}
	}
}

func TestHomeRemembersWhatItsFlagsAndKeyDoNotSay(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	// A key from elsewhere, for a chain that is new.
	d.check(errors.Join(os.Mkdir(d.path("producer"), 0o700), os.WriteFile(d.path("producer/producer.key"), []byte(strings.Repeat("7", 64)), 0o600)))
	d.network()
	for _, start := range []struct {
		flags   []string
		archive bool
	}{{[]string{"--archive"}, true}, {nil, true}, {[]string{"--archive=false"}, false}, {nil, false}} {
		node := d.node("producer", "producer", append(start.flags, "--block-time", "50ms")...)
		d.reach(node.Client, "main", 1, api.Accepted)
		if status := d.run("producer", "status", "--api", node.url); strings.Contains(status, "it is an archive") != start.archive {
			t.Errorf("with %v:\n%s", start.flags, status)
		}
		node.end(syscall.SIGTERM)
	}
	// To run init again on the key alone does not make the chain new.
	d.check(errors.Join(os.Mkdir(d.path("restored"), 0o700), os.Rename(d.path("producer/producer.key"), d.path("restored/producer.key"))))
	d.run("producer", "init", "--home", "restored", "--network", "network.json", "--chain", "main")
	node := d.node("producer", "restored", "--block-time", "50ms")
	d.until("it says why it does not sign", func() error {
		if status := d.run("producer", "status", "--api", node.url); !strings.Contains(status, "warning: chain \"main\": it is making no blocks") {
			return errors.New(status)
		}
		return nil
	})
}

package endtoend

import (
	"context"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
)

// patience only keeps a broken test from hanging.
const patience = 3 * time.Minute

var bin string

func TestMain(m *testing.M) {
	// These tests mostly wait, so more can run at once than there are cores.
	_ = flag.Set("test.parallel", "3")
	bin = must(os.MkdirTemp("", "colonnade-bin-"))
	defer func() { _ = os.RemoveAll(bin) }()
	build := exec.Command("go", "build", "-trimpath", "-ldflags=-s -w", "-o", bin, "github.com/colonnade-da/colonnade/cmd/...")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v: %s", err, output))
	}
	if err := os.Setenv("PATH", bin+string(os.PathListSeparator)+os.Getenv("PATH")); err != nil {
		panic(err)
	}
	m.Run()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// desk is a directory in which commands run.
type desk struct {
	*testing.T
	dir string
}

func newDesk(t *testing.T) *desk { return &desk{t, t.TempDir()} }

func (d *desk) path(name string) string { return filepath.Join(d.dir, name) }

func (d *desk) check(err error) {
	if d.Helper(); err != nil {
		d.Fatal(err)
	}
}

// run returns the standard output of a command that must succeed.
func (d *desk) run(args ...string) string {
	d.Helper()
	ctx, cancel := context.WithTimeout(d.Context(), 3*patience)
	defer cancel()
	var complaints strings.Builder
	command := exec.CommandContext(ctx, args[0], args[1:]...)
	command.Dir, command.Stderr = d.dir, &complaints
	output, err := command.Output()
	if err != nil {
		d.Fatalf("%v: %v\n%s%s", args, err, &complaints, output)
	}
	return string(output)
}

func (d *desk) until(what string, condition func() error) {
	d.Helper()
	for giveUp := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		if err := condition(); err == nil {
			return
		} else if time.Now().After(giveUp) {
			d.Fatalf("waited in vain until %s: %v", what, err)
		}
	}
}

// process is a command that runs in the background.
type process struct {
	*exec.Cmd
	*api.Client
	log      string // the path of all its output
	p2p, url string
	exited   chan struct{}
}

func (d *desk) spawn(args ...string) *process {
	d.Helper()
	log := must(os.CreateTemp(d.dir, "output-"))
	defer func() { _ = log.Close() }()
	p := &process{Cmd: exec.Command(args[0], args[1:]...), log: log.Name(), exited: make(chan struct{})}
	p.Dir, p.Stdout, p.Stderr = d.dir, log, log
	d.check(p.Start())
	go func() { _ = p.Wait(); close(p.exited) }()
	d.Cleanup(func() {
		if p.end(syscall.SIGTERM); d.Failed() {
			output := p.output()
			d.Logf("%v ended with:\n%s", args, output[max(0, len(output)-600):])
		}
	})
	return p
}

func (p *process) output() string {
	output, _ := os.ReadFile(p.log) // a script's directory may be gone
	return string(output)
}

// end returns the exit status, which is -1 if it had to be killed.
func (p *process) end(signal syscall.Signal) int {
	_ = p.Process.Signal(signal) // it may have ended
	select {
	case <-p.exited:
	case <-time.After(patience):
		_ = p.Process.Kill()
		<-p.exited
	}
	return p.ProcessState.ExitCode()
}

// printed waits for a line that starts with a word, and returns the rest.
func (d *desk) printed(p *process, word string) string {
	d.Helper()
	var match []string
	d.until(fmt.Sprintf("%v prints %q", p.Args, word), func() error {
		if match = regexp.MustCompile(`(?m)^` + word + ` +(.+)\n`).FindStringSubmatch(p.output()); match != nil {
			return nil
		}
		select {
		case <-p.exited:
			d.Fatalf("%v has ended", p.Args)
		default:
		}
		return io.EOF
	})
	return match[1]
}

// serve starts a node and returns once it has printed its addresses.
func (d *desk) serve(args ...string) *process {
	d.Helper()
	p := d.spawn(args...)
	p.p2p, p.url = d.printed(p, "p2p"), d.printed(p, "api")
	p.Client = must(api.NewClient(p.url, ""))
	return p
}

// node runs a node of the desk's network.json.
func (d *desk) node(program, home string, flags ...string) *process {
	d.Helper()
	return d.serve(append([]string{program, "run", "--home", home, "--network", "network.json"}, flags...)...)
}

func (d *desk) network(flags ...string) {
	d.Helper()
	d.run(append([]string{"producer", "init", "--home", "producer", "--network", "network.json", "--chain", "main", "--fraud-window", "200ms"}, flags...)...)
}

func (d *desk) progress(node *api.Client) api.ChainStatus {
	d.Helper()
	status, err := node.Status(d.Context())
	d.check(err)
	return status.Chains["main"]
}

func (d *desk) reach(node *api.Client, chain string, height uint64, status api.Status) (block api.Block) {
	d.Helper()
	d.until(fmt.Sprintf("block %d of %s is %s", height, chain, status), func() (err error) {
		if block, err = node.Block(d.Context(), chain, height); err == nil && block.Status != status {
			err = fmt.Errorf("it is %s", block.Status)
		}
		return err
	})
	return block
}

func (d *desk) metric(p *process, name string) float64 {
	d.Helper()
	response, err := http.Get(p.url + "/metrics")
	d.check(err)
	defer func() { _ = response.Body.Close() }()
	match := regexp.MustCompile(`(?m)^` + name + `(?:\{.*\})? (\S+)$`).FindSubmatch(must(io.ReadAll(response.Body)))
	if match == nil {
		d.Fatalf("there is no metric %s", name)
	}
	return must(strconv.ParseFloat(string(match[1]), 64))
}

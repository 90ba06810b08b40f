package command

import (
	"context"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime/pprof"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"
)

const (
	// stopLimit is how long a daemon may take to stop. Leaving its work
	// unfinished is safe, since whatever it promised is on disk.
	stopLimit = 4 * time.Second
	// lastWords is how long a daemon's exit waits for each of its outputs.
	lastWords = 500 * time.Millisecond
)

// A process is a running program's outputs, and its answer to signals.
type process struct {
	stdout, stderr io.Writer
	log            atomic.Pointer[slog.Logger]
	// signals is nil under test, where the process is not the program's own.
	signals chan os.Signal
	daemon  atomic.Bool
}

func newProcess() *process {
	p := &process{stdout: os.Stdout, stderr: os.Stderr}
	p.log.Store(slog.New(slog.DiscardHandler))
	return p
}

func processOf(c *cli.Context) *process { return c.App.Metadata[processKey].(*process) }

// Stderr returns standard error. A daemon's never blocks or fails.
func Stderr(c *cli.Context) io.Writer { return processOf(c).stderr }

// listen returns a context that ends when a signal asks the program to stop.
func (p *process) listen() context.Context {
	ctx, stop := context.WithCancel(context.Background())
	p.signals = make(chan os.Signal, 8)
	signal.Notify(p.signals, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signal.Notify(p.signals, syscall.SIGHUP)
	}
	onTerminal := term.IsTerminal(int(os.Stderr.Fd()))
	go func() {
		for received := range p.signals {
			switch {
			case !p.daemon.Load():
				signal.Stop(p.signals) // so that a second signal kills
				stop()
			case received == syscall.SIGHUP && !onTerminal:
				p.log.Load().Info("SIGHUP changes nothing; restart to apply new settings")
			case received == syscall.SIGQUIT:
				_ = pprof.Lookup("goroutine").WriteTo(p.stderr, 2) // an outlet never fails
				fallthrough
			default:
				stop()
			}
		}
	}()
	return ctx
}

// runDaemon runs a daemon's command. A closed or stalled output neither ends nor
// blocks it. Once ctx has ended, runDaemon returns within stopLimit, even if the
// command does not.
func (p *process) runDaemon(ctx context.Context, run func() error) error {
	p.stdout, p.stderr = &outlet{out: p.stdout}, &outlet{out: p.stderr}
	if p.daemon.Store(true); p.signals != nil {
		signal.Notify(p.signals, syscall.SIGQUIT)
		// With a listener for SIGPIPE, a write to a closed pipe just fails.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	}
	done := make(chan error, 1)
	go func() { done <- run() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(stopLimit):
		p.log.Load().Warn("leaving without waiting for the work under way; whatever was promised is on disk")
		return nil
	}
}

func (p *process) flush() {
	for _, out := range []io.Writer{p.stdout, p.stderr} {
		if queued, ok := out.(*outlet); ok {
			queued.flush(lastWords)
		}
	}
}

// newLog makes the process's log, which writes through the handler.
func (p *process) newLog(handler slog.Handler) *slog.Logger {
	log := slog.New(handler)
	if out, ok := p.stderr.(*outlet); ok {
		log = slog.New(lossyHandler{handler, out})
		out.onResume(func(lost int, cause error) {
			log.Warn("lines of this log were dropped", "lines", lost, "reason", cause)
		})
	}
	p.log.Store(log)
	return log
}

// lossyHandler lets a daemon show in its status that its log is not arriving.
type lossyHandler struct {
	slog.Handler
	out *outlet
}

// Dropping returns why lines are being dropped, or nil.
func (h lossyHandler) Dropping() error { return h.out.trouble() }

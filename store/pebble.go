package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

type fileSystem = vfs.FS

func (h *Home) pebbleOptions() *pebble.Options {
	options := &pebble.Options{
		FS:                 h.disk,
		FormatMajorVersion: pebble.FormatValueSeparation,
		Logger:             pebbleLogger{h},
		MaxOpenFiles:       256,
		EventListener: &pebble.EventListener{
			// By default this ends the process. The read fails all the same.
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				h.log.Error("a database file is damaged", "file", info.Path)
			},
			// Pebble would retry a failed flush for ever, with writers waiting.
			BackgroundError: func(err error) {
				if !pebble.IsCorruptionError(err) && !errors.Is(err, pebble.ErrCancelledCompaction) {
					h.fail(err)
				}
			},
		},
	}
	// Chunks look random and leave in the order they came. So do not compress
	// them, and keep them out of compactions, in files that are dropped whole.
	options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	options.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
		return pebble.ValueSeparationPolicy{
			Enabled: true, MinimumSize: 1024, MaxBlobReferenceDepth: 1000,
			RewriteMinimumAge: 10 * time.Minute, TargetGarbageRatio: 0.3,
		}
	}
	return options
}

type pebbleLogger struct{ home *Home }

func (pebbleLogger) Infof(string, ...any) {}

func (l pebbleLogger) Errorf(format string, args ...any) {
	l.home.log.Warn("database: " + fmt.Sprintf(format, args...))
}

// Fatalf is how Pebble reports a failed write, and it must not return. Parking
// the goroutine lets the node refuse what was asked of it and stop in good order.
func (l pebbleLogger) Fatalf(format string, args ...any) {
	l.home.fail(fmt.Errorf(format, args...))
	select {}
}

// guard runs a write where Pebble's panics and fatal errors cannot take the
// caller with them.
func (h *Home) guard(write func() error) error {
	result := make(chan error, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				h.fail(fmt.Errorf("%v", cause))
			}
		}()
		result <- write()
	}()
	select {
	case err := <-result:
		return err
	case <-h.failed:
		return h.failure
	}
}

func (h *Home) fail(cause error) {
	h.failOnce.Do(func() {
		h.failure = fmt.Errorf("a write to %s failed, so nothing more is stored or acknowledged; fix the disk and restart: %w", h.dir, cause)
		close(h.failed)
	})
}

// Failed is closed once a write has failed. Nothing that was synced is lost,
// but the home does no more work until the process is restarted.
func (h *Home) Failed() <-chan struct{} { return h.failed }

// Err returns the cause once [Home.Failed] is closed, and nil before.
func (h *Home) Err() error {
	select {
	case <-h.failed:
		return h.failure
	default:
		return nil
	}
}

// Reclaim gives the space of deleted keys in [from, to) back to the disk.
func (h *Home) Reclaim(ctx context.Context, from, to string) error {
	return h.use(func() error {
		return h.guard(func() error { return h.db.DB.Compact(ctx, []byte(from), []byte(to), false) })
	})
}

package store

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

type fileSystem = vfs.FS

func (h *Home) pebbleOptions(disk *checkedFS) *pebble.Options {
	options := &pebble.Options{
		FS:                 disk,
		FormatMajorVersion: pebble.FormatValueSeparation,
		Logger:             pebbleLogger{h},
		MaxOpenFiles:       256,
		EventListener: &pebble.EventListener{
			// By default Pebble ends the process here. The reader gets an error all the
			// same.
			DataCorruption:  func(pebble.DataCorruptionInfo) {},
			BackgroundError: h.backgroundError,
			BlobFileRewriteBegin: func(info pebble.BlobFileRewriteInfo) {
				disk.rewriting.Store(filepath.Join(DataDir(h.dir), info.Input.DiskFileNum.String()+blobSuffix))
			},
			BlobFileRewriteEnd: func(info pebble.BlobFileRewriteInfo) {
				if info.Err != nil { // the only place where Pebble tells of it
					h.backgroundError(info.Err)
				}
			},
		},
	}
	// Chunks look random, so compressing them gains nothing. They are deleted in the
	// order in which they came, so they go into blob files, which compactions do not
	// copy and which are dropped whole.
	options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	options.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
		policy := pebble.ValueSeparationPolicy{
			Enabled: true, MinimumSize: 1024, MaxBlobReferenceDepth: 1000,
			RewriteMinimumAge: 10 * time.Minute, TargetGarbageRatio: 0.3,
		}
		if !h.mayRewriteBlobs.Load() { // then no compaction reads a blob file
			policy.MaxBlobReferenceDepth, policy.TargetGarbageRatio = math.MaxInt32, 1
		}
		return policy
	}
	return options
}

// maxBlobFailures is how many compactions may fail at a damaged blob file before the
// home fails. Only those that were already under way should, and they are far fewer.
const maxBlobFailures = 64

// backgroundError acts on a failed flush or compaction. Left alone, Pebble would retry
// it for ever, and writers would wait.
func (h *Home) backgroundError(err error) {
	switch found := h.damageIn(err); {
	case errors.Is(err, pebble.ErrCancelledCompaction):
	case found == nil:
		h.fail(err)
	case strings.HasSuffix(found.path, blobSuffix) && h.blobFailures.Add(1) <= maxBlobFailures:
		// Compactions leave blob files alone from now on. The damaged one goes once each
		// of its values has been deleted or written again.
		h.mayRewriteBlobs.Store(false)
		h.damage.CompareAndSwap(nil, found)
	default:
		h.abandon(found)
	}
}

type pebbleLogger struct{ home *Home }

func (pebbleLogger) Infof(string, ...any) {}

func (l pebbleLogger) Errorf(format string, args ...any) {
	l.home.log.Warn("database: " + fmt.Sprintf(format, args...))
}

// Fatalf is how Pebble says that it cannot go on. It must not return.
func (l pebbleLogger) Fatalf(format string, args ...any) { l.home.halt(fmt.Errorf(format, args...)) }

// halt makes the home fail, and stops the calling goroutine for good. The process
// lives on, so that the node can refuse what was asked of it and stop in good order.
func (h *Home) halt(cause error) {
	h.fail(cause)
	select {}
}

// guard runs a write on a goroutine of its own. If Pebble panics or the write halts,
// the caller gets the home's error and does not hang.
func (h *Home) guard(write func() error) error {
	result := make(chan error, 1)
	h.writes.Go(func() {
		defer func() {
			if cause := recover(); cause != nil {
				h.fail(fmt.Errorf("%v", cause))
			}
		}()
		result <- write()
	})
	select {
	case err := <-result:
		return err
	case <-h.failed:
		return h.failure
	}
}

func (h *Home) fail(cause error) {
	h.abandon(fmt.Errorf("a write to %s failed, so nothing more is stored or acknowledged; fix the disk and restart: %w", h.dir, cause))
}

// abandon makes the home fail. Only the first cause is kept.
func (h *Home) abandon(cause error) {
	h.failOnce.Do(func() {
		h.failure = cause
		if close(h.failed); errors.Is(cause, ErrDamaged) {
			go h.closeDamaged()
		}
	})
}

// Failed is closed once a write has failed, or damage has stopped the database.
// The home then does no more work. A failed write loses nothing that was synced.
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
		compact := func() error { return h.db.DB.Compact(ctx, []byte(from), []byte(to), false) }
		err := h.guard(compact)
		if h.damageIn(err) != nil && h.Err() == nil {
			// Pebble calls backgroundError only after Compact has returned, so do it here
			// first. If the damage is in a blob file, the second try leaves that file alone.
			if h.backgroundError(err); h.Err() == nil {
				return h.guard(compact)
			}
			return h.Err()
		}
		return err
	})
}

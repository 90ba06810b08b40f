package store

import (
	"errors"
	"io"
	"log/slog"
	"path/filepath"
	"slices"

	"github.com/cockroachdb/pebble/v2/wal"

	"github.com/colonnade-da/colonnade/internal/base/mounts"
)

// DropTail opens a home that [Open] refuses with [ErrTailLost]. The home goes back to
// how it was before the first lost write. That write and all later ones are gone, even
// if they were acknowledged. The logs that held them stay in the database's directory,
// with ".damaged" after their names.
func DropTail(dir string, owner Owner, log *slog.Logger) (*Home, error) {
	return openWith(dir, owner, log, mounts.At(dir), func(h *Home) error {
		for last := uint64(1<<64 - 1); ; {
			err := h.openDatabase()
			found, ok := errors.AsType[*damage](err)
			if !ok || h.Err() != nil || !errors.Is(found, ErrTailLost) {
				return err
			}
			first, _ := journalAt(found.path)
			if first.Number >= last { // cutting it did not help
				return err
			}
			h.damage.Store(found)
			if last, err = first.Number, h.cutLogs(first); err != nil {
				return err
			}
		}
	})
}

// cutLogs keeps the readable start of the log first, and empties all later logs. It
// updates the witness last, so that after a crash halfway the next start still finds
// the tail lost.
func (h *Home) cutLogs(first journal) error {
	logs, err := wal.Scan(wal.Dir{FS: h.disk, Dirname: DataDir(h.dir)})
	if err != nil {
		return err
	}
	for _, log := range slices.Backward(logs) {
		if uint64(log.Num) < first.Number {
			break
		}
		path := filepath.Join(DataDir(h.dir), journal{Number: uint64(log.Num)}.name())
		var kept []byte
		if uint64(log.Num) == first.Number {
			kept = h.readableStart(log, path)
		}
		if err := h.disk.Rename(path, path+".damaged"); err != nil {
			return err
		}
		if err := writeWhole(h.disk, path, kept); err != nil {
			return err
		}
	}
	if err := h.witness.begin(); err != nil {
		return err
	}
	return errors.Join(h.witness.forget(func(j journal) bool { return isLog(j) && j.Number >= first.Number }), h.witness.close())
}

// readableStart returns a log's bytes up to the first record that cannot be read.
func (h *Home) readableStart(log wal.LogicalLog, path string) []byte {
	records := log.OpenForRead()
	defer func() { _ = records.Close() }()
	var end wal.Offset
	for err := error(nil); err == nil; {
		_, end, err = records.NextRecord()
	}
	file, err := h.disk.Open(path)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }()
	start, _ := io.ReadAll(io.LimitReader(file, end.Physical))
	return start
}

package store

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
)

var (
	// ErrDamaged says that the disk did not return what was written to it. An
	// error that wraps it names the file.
	ErrDamaged = errors.New("damaged on disk")
	// ErrTailLost says that the damage has cost a home its latest writes, and
	// nothing else. [DropTail] makes it open without them.
	ErrTailLost = errors.New("the latest writes are lost")
)

// The kinds of Pebble's files.
const (
	blobSuffix     = ".blob"     // values of 1 KiB and more
	tableSuffix    = ".sst"      // keys, and smaller values
	logSuffix      = ".log"      // writes that are not yet in a table
	manifestPrefix = "MANIFEST-" // the list of tables and blob files
	markerPrefix   = "marker."   // empty; its name says which manifest or format is current
	optionsPrefix  = "OPTIONS-"
)

// damage is the error for a file, or a directory, that is not as it was written.
type damage struct {
	path    string
	key     string // of the value, if only that is known
	missing bool
}

func (d *damage) Error() string {
	text := d.path + " is " + ErrDamaged.Error()
	if d.missing {
		text = d.path + " is missing"
	}
	if d.key != "" {
		text = "the value of " + d.key + " in " + text
	}
	if d.Is(ErrTailLost) {
		text += ", so " + ErrTailLost.Error()
	}
	return text
}

func (d *damage) Is(target error) bool {
	return target == ErrDamaged || target == ErrTailLost && strings.HasSuffix(d.path, logSuffix)
}

// damageIn returns the damage that one of Pebble's errors tells of, or nil.
func (h *Home) damageIn(err error) *damage {
	if found, ok := errors.AsType[*damage](err); ok {
		return found
	}
	if info := pebble.ExtractDataCorruptionInfo(err); info != nil {
		return &damage{path: info.Path}
	}
	if pebble.IsCorruptionError(err) {
		return &damage{path: DataDir(h.dir)}
	}
	return nil
}

// isSystemError reports whether the system refused an operation, as it does when it
// is short of memory or descriptors. That says nothing of what is in a file.
func isSystemError(err error) bool { return errors.As(err, new(syscall.Errno)) }

// readError explains why Pebble could not read. Anything but a system error has its
// cause in the files.
func (h *Home) readError(err error) error {
	found := h.damageIn(err)
	if found == nil && isSystemError(err) {
		return err
	} else if found == nil {
		return fmt.Errorf("%w (%s)", &damage{path: DataDir(h.dir)}, firstLine(err))
	}
	h.damage.CompareAndSwap(nil, found)
	return found
}

// wrongTable matches Pebble's complaint that a table has another size than it should,
// or that its size cannot be found out.
var wrongTable = regexp.MustCompile(`^L\d+: (\d+): (object size mismatch)?`)

// openError explains why Pebble could not open the database.
func (h *Home) openError(err error, lastLog string) error {
	if found, ok := errors.AsType[*damage](err); ok {
		return found
	}
	if match := wrongTable.FindStringSubmatch(err.Error()); match != nil {
		path := filepath.Join(DataDir(h.dir), match[1]+tableSuffix)
		_, failure := h.disk.Stat(path)
		if missing := errors.Is(failure, fs.ErrNotExist); missing || match[2] != "" {
			return &damage{path: path, missing: missing}
		}
		return errors.New(firstLine(err))
	}
	if pebble.IsCorruptionError(err) && lastLog != "" { // logs are the last thing that it reads
		return &damage{path: lastLog}
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok && errno != syscall.ENOENT {
		return err
	}
	return fmt.Errorf("%w (%s)", &damage{path: DataDir(h.dir)}, firstLine(err))
}

func firstLine(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return line
}

// Damage returns the first damage that the home has met since it was opened, or nil.
// Values that the damage has not touched can still be read.
func (h *Home) Damage() error {
	if found := h.damage.Load(); found != nil {
		return found
	}
	return nil
}

// DataDir returns the directory of a home's database. A home from which it has
// been taken away opens empty, with its keys.
func DataDir(home string) string { return filepath.Join(home, dataDir) }

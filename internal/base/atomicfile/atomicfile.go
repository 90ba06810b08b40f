// Package atomicfile writes files so that a failure or a crash leaves either
// the whole new file or whatever was there before. Start at [Write].
package atomicfile

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces the file at path with what fill writes. A symbolic link is
// followed, and a device or pipe, which cannot be replaced, is written to.
func Write(path string, perm fs.FileMode, fill func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(fill(file), file.Close())
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	return WriteSelf(path, perm, nameless(fill))
}

// WriteSelf is Write for a regular file whose content depends on the file itself, as
// on its inode. Fill gets the temporary name that the file has while it is written.
func WriteSelf(path string, perm fs.FileMode, fill func(w io.Writer, self string) error) error {
	return publish(path, perm, fill, os.Rename)
}

func nameless(fill func(io.Writer) error) func(io.Writer, string) error {
	return func(w io.Writer, _ string) error { return fill(w) }
}

// WriteBytes is Write for data at hand.
func WriteBytes(path string, perm fs.FileMode, data []byte) error {
	return Write(path, perm, Bytes(data))
}

// Create is WriteBytes, but fails with [fs.ErrExist] rather than replace a file.
func Create(path string, perm fs.FileMode, data []byte) error {
	return publish(path, perm, nameless(Bytes(data)), os.Link)
}

// Bytes returns a fill function that writes data.
func Bytes(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

// Probe fails if Write could not create path. A command calls it before long work, so
// as not to lose the result.
func Probe(path string) error {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return fmt.Errorf("write %s: it is a directory", path)
	} else if err == nil && !info.Mode().IsRegular() {
		return nil
	}
	file, err := createBeside(path, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(file.Close(), os.Remove(file.Name()))
}

func createBeside(path string, perm fs.FileMode) (*os.File, error) {
	file, err := os.OpenFile(filepath.Join(filepath.Dir(path), ".partial-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	return file, naming(path, err)
}

func publish(path string, perm fs.FileMode, fill func(io.Writer, string) error, move func(from, to string) error) error {
	file, err := createBeside(path, perm)
	if err != nil {
		return err
	}
	defer func() { _, _ = file.Close(), os.Remove(file.Name()) }()
	buffered := bufio.NewWriter(file)
	if err := fill(buffered, file.Name()); err != nil {
		return err
	}
	for _, step := range []func() error{buffered.Flush, file.Sync, func() error { return move(file.Name(), path) }} {
		if err := step(); err != nil {
			return naming(path, err)
		}
	}
	return syncDir(filepath.Dir(path))
}

// MkdirAll makes a directory and its parents so that a power cut leaves them.
func MkdirAll(dir string, perm fs.FileMode) error {
	parent := filepath.Dir(filepath.Clean(dir))
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return os.MkdirAll(dir, perm) // which explains a file in its place
	}
	if err := MkdirAll(parent, perm); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, perm); err != nil {
		return err
	}
	return syncDir(parent)
}

func syncDir(dir string) error {
	directory, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(directory.Sync(), directory.Close())
}

// naming puts the user's path in place of the temporary file's.
func naming(path string, err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		return &fs.PathError{Op: "write", Path: path, Err: cause}
	}
	return err
}

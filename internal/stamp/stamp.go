// Package stamp keeps the file producer.stamp. It tells a producer two things: whether
// its home is the one that it last signed in or a copy, and whether it has ever signed
// a block of a chain. Start at [Read].
//
// A stamp holds the inode and the time of birth of the file that it is written in. A
// copy of the file has others, while chmod and chown change neither. Each write makes
// a new file, so an older stamp that is copied over it does not match either.
package stamp

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
)

const (
	// KeyName is the producer's key in its home.
	KeyName = "producer.key"
	name    = "producer.stamp"
	version = 2
)

// Stamp is what a home's stamp says. The zero value stands for none.
type Stamp struct {
	// InPlace is set if the home is where it was when the stamp was written.
	InPlace bool `json:"-"`
	// Signed holds the chains of which the home has signed a block.
	Signed []chain.Hash `json:"signed"`
	// Shortened is set while the home is known to have lost its latest blocks.
	Shortened bool `json:"shortened,omitempty"`
	// Version1 is set for the first release's stamp, which lists no chains.
	Version1 bool `json:"-"`
}

type content struct {
	Version int    `json:"version"`
	Place   string `json:"place"`
	Stamp
}

// IsNew reports whether the chain is certain to have no block by this key.
func (s Stamp) IsNew(id chain.Hash) bool { return s.InPlace && !slices.Contains(s.Signed, id) }

// Exists reports whether a home has a stamp, whether or not it fits.
func Exists(home string) bool {
	_, err := os.Lstat(filepath.Join(home, name))
	return !errors.Is(err, fs.ErrNotExist)
}

// Read returns the zero stamp if the file is missing or makes no sense.
func Read(home string) (Stamp, error) {
	path := filepath.Join(home, name)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Stamp{}, nil
	} else if err != nil {
		return Stamp{}, err
	}
	var found content
	if json.Unmarshal(data, &found) != nil || found.Version != version {
		return readVersion1(home, string(data))
	}
	here, err := place(home, path)
	found.InPlace = found.Place == here
	return found.Stamp, err
}

// readVersion1 reads the first release's stamp, which holds the key file's inode and
// the time of its last change. A chmod moves that time. So the key also counts as in
// place if it was born and last written before the time in the stamp.
func readVersion1(home, text string) (Stamp, error) {
	var inode uint64
	var changed int64
	if n, _ := fmt.Sscanf(text, "%d %d\n", &inode, &changed); n < 2 {
		return Stamp{}, nil
	}
	key, err := identify(filepath.Join(home, KeyName))
	same := key.changed == changed || key.born > 0 && max(key.born, key.written) <= changed
	return Stamp{InPlace: key.inode == inode && same, Version1: true}, err
}

// Write stamps the home where it is now.
func Write(home string, s Stamp) error {
	return atomicfile.WriteSelf(filepath.Join(home, name), 0o600, func(w io.Writer, self string) error {
		here, err := place(home, self)
		if err != nil {
			return err
		}
		return json.NewEncoder(w).Encode(content{version, here, s})
	})
}

// identity is a file's inode and its times in Unix nanoseconds. Born is 0 on a
// file system that does not keep it.
type identity struct {
	inode                  uint64
	born, written, changed int64
}

func identify(path string) (identity, error) {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return identity{}, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	return identity{stat.Ino, born(path), stat.Mtim.Nano(), stat.Ctim.Nano()}, nil
}

func place(home, path string) (string, error) {
	self, err := identify(path)
	if err != nil || self.born > 0 {
		return fmt.Sprintf("%d %d", self.inode, self.born), err
	}
	// This file system has no time of birth, and it reuses inodes. So add the key file's
	// identity.
	key, err := identify(filepath.Join(home, KeyName))
	return fmt.Sprintf("%d %d %d", self.inode, key.inode, key.written), err
}

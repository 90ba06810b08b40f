// Package keyfile keeps 32-byte secret keys in files that only their owner can
// read. Start at [Load] and [Create].
package keyfile

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"

	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
)

// Scheme names what a secret is a key of.
type Scheme string

// The secret is an Ed25519 seed, or a big-endian secp256k1 scalar.
const (
	Ed25519   Scheme = "ed25519"
	Secp256k1 Scheme = "secp256k1"
)

const secretSize = 32

type file struct {
	Version int    `json:"version"`
	Scheme  Scheme `json:"scheme"`
	Secret  string `json:"secret"`
}

// Create draws a secret and saves it, durably. It never replaces a file.
func Create(path string, scheme Scheme) ([]byte, error) {
	secret := make([]byte, secretSize)
	_, _ = rand.Read(secret) // never fails
	text, err := textfile.FormatJSON(file{1, scheme, hexutil.Encode(secret)})
	if err != nil {
		return nil, err
	}
	return secret, atomicfile.Create(path, 0o600, text)
}

// Load reads a file that Create wrote, or one that holds only a secret in hex,
// as wallets export it.
func Load(path string, scheme Scheme) ([]byte, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	secret, err := parse(data, scheme)
	if err != nil {
		return nil, fmt.Errorf("key file %s: %w", path, err)
	}
	return secret, nil
}

// LoadOrCreate is Load, or Create if there is no such file.
func LoadOrCreate(path string, scheme Scheme) ([]byte, error) {
	secret, err := Load(path, scheme)
	if errors.Is(err, fs.ErrNotExist) {
		return Create(path, scheme)
	}
	return secret, err
}

func parse(data []byte, scheme Scheme) ([]byte, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	key := file{Scheme: scheme, Secret: string(text)}
	if bytes.ContainsRune(text, '{') {
		if err := textfile.ParseVersioned(text, 1, &key); err != nil {
			return nil, err
		}
	}
	if key.Scheme != scheme {
		return nil, fmt.Errorf("it holds a key of scheme %q, and this takes %s", key.Scheme, scheme)
	}
	secret := make([]byte, secretSize)
	if hexutil.DecodeInto(secret, key.Secret) != nil {
		// That error would quote the secret.
		return nil, fmt.Errorf("the secret is not %d hex digits", 2*secretSize)
	}
	return secret, nil
}

package keyfile

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestKeyIsPrivateStableAndOfOneScheme(t *testing.T) {
	path := filepath.Join(t.TempDir(), "node.key")
	first, err := LoadOrCreate(path, Ed25519)
	if err != nil {
		t.Fatal(err)
	}
	if info, _ := os.Stat(path); info.Mode().Perm() != 0o600 {
		t.Errorf("mode %v", info.Mode())
	}
	if second, err := LoadOrCreate(path, Ed25519); err != nil || !bytes.Equal(first, second) {
		t.Errorf("the key changed: %v", err)
	}
	if _, err := Load(path, Secp256k1); err == nil {
		t.Error("an Ed25519 key loads as secp256k1")
	}
}

func TestBareHexLoadsAndErrorsHideTheSecret(t *testing.T) {
	digits := strings.Repeat("Ab", 32)
	if secret, err := parse([]byte("\ufeff0x"+digits+"\r\n"), Secp256k1); err != nil || secret[31] != 0xab {
		t.Errorf("got %x, %v", secret, err)
	}
	if _, err := parse([]byte(digits+"0"), Secp256k1); err == nil || strings.Contains(err.Error(), "AbAb") {
		t.Errorf("got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(`{"version":1,"scheme":"ed25519","secret":"` + strings.Repeat("00", 32) + `"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if secret, err := parse(data, Ed25519); err == nil && len(secret) != secretSize {
			t.Fatalf("a secret of %d bytes", len(secret))
		}
	})
}

// Command gen derives ceremony.bin from the output of Ethereum's KZG ceremony,
// as the c-kzg module carries it. Run it with go generate in internal/kzg.
package main

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/bits"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
)

const (
	module       = "github.com/ethereum/c-kzg-4844/v2@v2.1.8"
	sourceSHA256 = "d39b9f2d047cc9dca2de58f264b6a09448ccd34db967881a6713eacacf0f26b7"
	pointCount   = 4096
)

func main() {
	if err := generate(); err != nil {
		fmt.Fprintln(os.Stderr, "gen:", err)
		os.Exit(1)
	}
}

func generate() error {
	source, err := download()
	if err != nil {
		return err
	}
	if sum := sha256.Sum256(source); hex.EncodeToString(sum[:]) != sourceSHA256 {
		return fmt.Errorf("trusted_setup.txt has SHA-256 %x, want %s", sum, sourceSHA256)
	}
	// Two counts, then the Lagrange points in natural order, then the powers in G2.
	lines := strings.Fields(string(source))[2:]
	var out []byte
	for i := range uint16(pointCount) {
		var point bls.G1Affine
		if err := decode(lines[bits.Reverse16(i)>>4], point.SetBytes); err != nil {
			return err
		}
		raw := point.RawBytes()
		out = append(out, raw[:]...)
	}
	var tau bls.G2Affine
	if err := decode(lines[pointCount+1], tau.SetBytes); err != nil {
		return err
	}
	raw := tau.RawBytes()
	return os.WriteFile("ceremony.bin", append(out, raw[:]...), 0o644)
}

func download() ([]byte, error) {
	command := exec.Command("go", "mod", "download", "-json", module)
	command.Dir = os.TempDir() // outside our module, which must not come to depend on c-kzg
	answer, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("download %s: %w", module, err)
	}
	var downloaded struct{ Dir string }
	if err := json.Unmarshal(answer, &downloaded); err != nil {
		return nil, err
	}
	return os.ReadFile(filepath.Join(downloaded.Dir, "src", "trusted_setup.txt"))
}

func decode(line string, setBytes func([]byte) (int, error)) error {
	raw, err := hex.DecodeString(line)
	if err == nil {
		_, err = setBytes(raw)
	}
	return err
}

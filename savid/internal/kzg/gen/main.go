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
	"slices"
	"strings"

	bls "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/colonnade-da/colonnade/savid/internal/msm"
	"github.com/colonnade-da/colonnade/savid/internal/rs"
)

const (
	module       = "github.com/ethereum/c-kzg-4844/v2@v2.1.8"
	sourceSHA256 = "d39b9f2d047cc9dca2de58f264b6a09448ccd34db967881a6713eacacf0f26b7"
	pointCount   = 4096
	g2Count      = 65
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
	// Two counts, then the Lagrange points in natural order, then the powers of tau
	// in G2 and in G1.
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
	out = append(out, raw[:]...)

	powers := make([]bls.G1Affine, pointCount)
	for i := range powers {
		if err := decode(lines[pointCount+g2Count+i], powers[i].SetBytes); err != nil {
			return err
		}
	}
	return os.WriteFile("ceremony.bin", append(out, unitProofs(powers)...), 0o644)
}

// unitProofs commits, for each point z, to the quotient of the Lagrange polynomial
// that is one at z. That polynomial is sum_t (x/z)^t / n, and its quotient is
//
//	sum_t (n - 1 - t) * x^t / (n * z^(t+1))
func unitProofs(powers []bls.G1Affine) (out []byte) {
	bases, n := msm.New(powers), fr.NewElement(pointCount)
	for points := range slices.Chunk(rs.Points(pointCount)[:pointCount], 64) {
		quotients := make([]fr.Vector, len(points))
		for i, zInverse := range fr.BatchInvert(points) {
			quotients[i] = make(fr.Vector, pointCount)
			factor := new(fr.Element).Inverse(&n)
			for t := range quotients[i] {
				coefficient := quotients[i][t].SetInt64(int64(pointCount - 1 - t))
				coefficient.Mul(coefficient, factor.Mul(factor, &zInverse))
			}
		}
		for _, proof := range bases.Sums(quotients, nil) {
			compressed := proof.Bytes()
			out = append(out, compressed[:]...)
		}
	}
	return out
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

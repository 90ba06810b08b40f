// Package reference sets up c-kzg, which the tests and the benchmark hold the
// codec against. Start at [LoadCKZG].
package reference

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"

	ckzg "github.com/ethereum/c-kzg-4844/v2/bindings/go"
)

// LoadCKZG gives c-kzg the ceremony from its own module, so that nothing of
// ours goes into its answers. Call it once, from within the interop module.
func LoadCKZG() error { return load(0) }

// LoadCKZGForCells is LoadCKZG with the 96 MiB of tables that speed up cell proofs.
func LoadCKZGForCells() error { return load(8) }

func load(precompute uint) error {
	dir, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/ethereum/c-kzg-4844/v2").Output()
	if err != nil {
		return fmt.Errorf("find the c-kzg module: %w", err)
	}
	if err := ckzg.LoadTrustedSetupFile(filepath.Join(strings.TrimSpace(string(dir)), "src", "trusted_setup.txt"), precompute); err != nil {
		return fmt.Errorf("load c-kzg's trusted setup: %w", err)
	}
	return nil
}

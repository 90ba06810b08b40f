package main

import (
	"context"

	"github.com/colonnade-da/colonnade/savid"
)

// A kernel is one of the codec's ways to add points.
type kernel struct{ name, title string }

// kernels are in order of speed.
var kernels = []kernel{{"avx512-ifma", "IFMA"}, {"avx2", "AVX2"}, {"portable", "Portable"}}

// environment selects the kernel. A slower one also goes without the AVX-512 that gnark would use
// for the scalar field, as it does on the processors that it is meant for.
func (k kernel) environment() []string {
	settings := []string{"COLONNADE_KERNEL=" + k.name}
	if k != kernels[0] {
		settings = append(settings, "GODEBUG=cpu.avx512f=off,cpu.avx512dq=off")
	}
	return settings
}

// chooseKernels returns the kernel in use, or all that the processor can run.
func (b *bench) chooseKernels(ctx context.Context, all bool) (chosen []kernel) {
	for _, b.kernel = range kernels {
		if all {
			// A job fails at once if its kernel cannot run.
			if _, err := b.execute(ctx, 1, b.self, "-job", "nothing"); err == nil {
				chosen = append(chosen, b.kernel)
			}
		} else if b.kernel.name == savid.Kernel() {
			chosen = append(chosen, b.kernel)
		}
	}
	return chosen
}

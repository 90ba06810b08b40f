//go:build !purego

package msm

import "golang.org/x/sys/cpu"

// paths lists what this processor can run, fastest first.
func paths() (available []path) {
	if cpu.X86.HasAVX2 {
		if cpu.X86.HasAVX512F && cpu.X86.HasAVX512IFMA {
			available = append(available, ifmaPath)
		}
		available = append(available, avx2Path)
	}
	return append(available, portablePath)
}

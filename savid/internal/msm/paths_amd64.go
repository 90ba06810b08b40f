//go:build !purego

package msm

import "golang.org/x/sys/cpu"

// paths lists what this processor can run, fastest first.
func paths() []path {
	if cpu.X86.HasAVX512F && cpu.X86.HasAVX512IFMA {
		return []path{ifmaPath, portablePath}
	}
	return []path{portablePath}
}

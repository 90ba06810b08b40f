//go:build !amd64 || purego

package msm

// paths lists what this processor can run, fastest first.
func paths() []path { return []path{portablePath} }

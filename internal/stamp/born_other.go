//go:build !linux && !darwin

package stamp

func born(string) int64 { return 0 }

//go:build !purego

package msm

import (
	"slices"
	"testing"
)

func needKernel(t *testing.T, name string) {
	t.Helper()
	if !slices.ContainsFunc(paths(), func(p path) bool { return p.name == name }) {
		t.Skipf("this processor cannot run the %s kernel", name)
	}
}

package msm

import (
	"strings"
	"testing"
)

func TestChoosingAKernel(t *testing.T) {
	all := []path{{name: ifmaName}, {name: avx2Name}, {name: portableName}}
	for _, c := range []struct {
		setting       string
		available     []path
		want, refusal string
	}{
		{"", all, ifmaName, ""},
		{"Auto", all[1:], avx2Name, ""},
		{"ifma", all, ifmaName, ""},
		{"avx512-ifma", all, ifmaName, ""},
		{" AVX2\r\n", all, avx2Name, ""},
		{"portable", all, portableName, ""},
		{"ifma", all[1:], avx2Name, "cannot run that kernel: use avx2, portable or auto"},
		{"avx2", all[2:], portableName, "cannot run that kernel: use portable or auto"},
		{"neon", all, ifmaName, `COLONNADE_KERNEL is "neon", but there is no such kernel`},
	} {
		got, err := choose(c.setting, c.available)
		if got.name != c.want || (err != nil) != (c.refusal != "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%q chose %s with the error %v, want %s and %q", c.setting, got.name, err, c.want, c.refusal)
		}
	}
}

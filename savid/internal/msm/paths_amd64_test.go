//go:build !purego

package msm

import "testing"

// Like the other tests, this one covers each kernel that the processor can run.
func TestKernelsAtTheirBounds(t *testing.T) {
	checks := map[string]map[string]func(*testing.T){
		avx2Name: {
			"AVX2ProductsAtTheBounds":            checkAVX2ProductsAtTheBounds,
			"AVX2PointsAtTheBounds":              checkAVX2PointsAtTheBounds,
			"AVX2RefusesEqualPointsInOtherForms": checkAVX2RefusesEqualPointsInOtherForms,
		},
		ifmaName: {
			"IFMAProductsAtTheBounds": checkIFMAProductsAtTheBounds,
		},
	}
	for _, p := range paths() {
		for name, check := range checks[p.name] {
			t.Run(name, check)
		}
	}
}

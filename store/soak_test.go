//go:build soak

package store

import "testing"

func TestSoakHarmToEveryFile(t *testing.T) { harmEveryFile(t, 100) }

func TestSoakPowerCutBeforeEveryOperation(t *testing.T) {
	for range 5 {
		cutPower(t, 1)
	}
}

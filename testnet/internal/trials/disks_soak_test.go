//go:build soak

package trials

import "testing"

func TestSoakPowerCuts(t *testing.T) {
	for _, role := range everyRole {
		t.Run(string(role), func(t *testing.T) { cutPower(t, role, 1000) })
	}
}

func TestSoakFlippedBits(t *testing.T) {
	for _, role := range everyRole {
		t.Run(string(role), func(t *testing.T) { flipInEveryFile(t, role, 40) })
	}
}

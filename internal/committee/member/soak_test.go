//go:build soak

package member_test

import "testing"

func TestSoakPowerCuts(t *testing.T) { cutPower(t, 1000) }

func TestSoakFlippedBits(t *testing.T) { flipInEveryFile(t, 100) }

//go:build soak

package trials

import "testing"

func TestSoakASubscriberMissesNothing(t *testing.T) { killAndResume(t, 2000, 50) }

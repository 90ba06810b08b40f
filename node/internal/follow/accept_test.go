package follow

import (
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/chain"
)

func TestTheWaitForDissentEndsBeforeABlockExpires(t *testing.T) {
	for _, window := range []time.Duration{time.Millisecond, time.Second, 10 * time.Second, time.Hour} {
		for _, spare := range []time.Duration{time.Millisecond, time.Second, window, 3 * window, 7 * 24 * time.Hour} {
			network := &chain.Network{Parameters: chain.Parameters{FraudWindow: window, Retention: window + spare}}
			a := acceptor{Follower: &Follower{Config: Config{Chain: &chain.Chain{Network: network}}}}
			if wait := a.dissentTime(); wait <= 0 || window+wait >= network.Retention {
				t.Errorf("with a fraud window of %v and a retention of %v, it waits %v", window, network.Retention, wait)
			}
		}
	}
}

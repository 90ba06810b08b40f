//go:build soak

package virtualnet

import (
	"flag"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/testnet/internal/localnet"
)

var crowd = flag.Int("nodes", 1000, "the number of nodes in the largest network")

func TestSoakAThousandNodesFitInOneProcess(t *testing.T) {
	run(t, func(r running) {
		// With no blocks yet, the early ones are not simulated for minutes on end.
		if err := r.producer.Stop(); err != nil {
			r.Fatal(err)
		}
		var nodes []*localnet.Node
		for i := range *crowd {
			role := api.Light
			if i%50 == 0 {
				role = api.Custodian
			} else if i%250 == 1 {
				role = api.Full
			}
			nodes = append(nodes, r.join(fmt.Sprint(role, "-", i), role))
			time.Sleep(10 * time.Millisecond)
		}
		r.producer = r.join(r.producer.Name, api.Producer)
		r.keepUp(nodes...)

		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		r.Logf("%d nodes: %d goroutines, %d MB of heap and %d MB of stacks", len(nodes), runtime.NumGoroutine(), memory.HeapAlloc/1e6, memory.StackInuse/1e6)
	})
}

package node

import (
	"context"
	"fmt"
	"time"

	"github.com/colonnade-da/colonnade/das"
	"github.com/colonnade-da/colonnade/internal/base/broadcast"
	"github.com/colonnade-da/colonnade/internal/base/units"
)

// linkInterval is how often the node looks at what its link carries.
const linkInterval = 5 * time.Second

// watchLink keeps a warning up for as long as chunks have to wait for the node's
// own link.
func (n *Node) watchLink(ctx context.Context) {
	warn := func(code, work string, link das.Throughput) {
		if !link.Limiting {
			n.warnings.Clear(code, "")
			return
		}
		n.warnings.Raise(code, "", fmt.Sprintf("its own link is the limit: it %s about %s a second, and more is waiting", work, units.Size(link.BytesPerSecond).Rounded()))
	}
	for ; ctx.Err() == nil; broadcast.Wait(ctx, linkInterval, nil) {
		down, up := n.chunks.Throughput()
		warn("slow_downlink", "receives chunks at", down)
		warn("slow_uplink", "sends chunks to custodians at", up)
	}
}

// slowLink returns the downlink's bytes a second while it is the limit, and else 0.
func (n *Node) slowLink() int64 {
	if down, _ := n.chunks.Throughput(); down.Limiting {
		return down.BytesPerSecond
	}
	return 0
}

package records

import (
	"fmt"

	"github.com/colonnade-da/colonnade/internal/base/units"
)

// leastHeaderMargin is room for some thousand headers.
const leastHeaderMargin = 1 << 20

// HasRoom reports whether so many more bytes fit the chain's quota.
func (c *Chain) HasRoom(bytes int64) bool { return c.Quota == 0 || c.DB.Size()+bytes <= c.Quota }

// HasRoomForHeaders lets headers go an eighth beyond the quota, so that a chain that
// waits still shows how far behind it is. The limit is for a producer that signs
// headers without end.
func (c *Chain) HasRoomForHeaders() bool { return c.HasRoom(-max(c.Quota/8, leastHeaderMargin)) }

// DescribeQuota says how much of its quota the chain takes.
func (c *Chain) DescribeQuota() string {
	return fmt.Sprintf("the chain takes %s of its %s, of which the ledger takes %s",
		units.Size(c.DB.Size()).Rounded(), units.Size(c.Quota), units.Size(c.DB.LedgerSize()).Rounded())
}

package committee

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/flow"
)

// The defaults of a Client.
const (
	baseTimeout  = 30 * time.Second
	slowestRate  = 1e6 // bytes a second, to or from all members together
	retryPeriod  = 20 * time.Second
	minimumGrace = 2 * time.Second
	defaultHedge = 500 * time.Millisecond
	// A call goes on past its default timeout while bytes flow, and for up to flowingLead
	// after they stop. On the slowest link, buffers take about half of that to drain.
	flowingLead = 2 * time.Minute
)

// Client disperses and retrieves. Only Committee and Transport must be set.
// It is safe for concurrent use.
type Client struct {
	Committee *Committee
	Transport Transport

	// Timeout bounds a call. If it is 0, a call has 30 s plus a second for each MB
	// of all n chunks, and goes on for as long as chunks flow at 16 KiB a second.
	// In that case Disperse gives up on a member that has failed for 20 s, and
	// Retrieve does not give up before it has asked every member.
	Timeout time.Duration
	// Grace is how long Disperse goes on after the quorum. By default it is half
	// of the time that the quorum took, and at least 2 s. The default grows while
	// members that had to wait for the link are still signing.
	Grace time.Duration
	// Hedge is the least time by which a member must lag behind the others before
	// Retrieve also asks another. By default it is 500 ms.
	Hedge time.Duration
	// MaxSize, if not 0, makes Retrieve refuse larger data before it fetches any.
	MaxSize int64
	// Progress, if set, is told how many receipts or chunks a call has of those
	// that it needs.
	Progress func(done, total int)

	smallWindow int // tests lower it
}

// limit returns the context for one step of a call, which moves the given bytes for each
// member. A Timeout counts from when the call began. Without one, each step gets its own
// time, so that a slow step cannot use up the time of the next.
func (c *Client) limit(ctx context.Context, began time.Time, bytes int) (context.Context, context.CancelFunc) {
	if c.Timeout != 0 {
		return context.WithDeadline(ctx, began.Add(c.Timeout))
	}
	return flow.WithTimeout(ctx, baseTimeout+transferTime(c.Committee.Size()*bytes), flowingLead)
}

// links returns the two directions of the machine's link. A transport may keep
// them, so that calls share the link and what they have learned of it.
func (c *Client) links() flow.Links {
	if keeper, ok := c.Transport.(interface{ Links() flow.Links }); ok {
		return keeper.Links()
	}
	return flow.ForStreams()
}

func transferTime(bytes int) time.Duration { return time.Duration(bytes) * (time.Second / slowestRate) }

func (c *Client) report(done, total int) {
	if c.Progress != nil {
		c.Progress(done, total)
	}
}

// pause waits, unless ctx ends first.
func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// errSilent is the failure of a member that was still at it when time ran out.
var errSilent = errors.New("no answer in time")

// errCutOff is no member's fault.
var errCutOff = errors.New("its chunk was still on its way when the time ran out; this machine's link may be the limit")

var errNotReached = errors.New("its turn had not come")

// unfinished says why a transfer had not ended when its call did.
func unfinished(transfer *flow.Transfer) error {
	switch moved, _ := transfer.Progress(); {
	case !isClosed(transfer.Ready()):
		return errNotReached
	case moved > 0 && !isClosed(transfer.Late()):
		return errCutOff
	}
	return errSilent
}

func isClosed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}

// Failures says, by member number, why members did not do their part.
type Failures map[int]error

// String names every member, and the commonest few causes.
func (f Failures) String() string {
	const causesShown = 4
	var causes []string
	members := map[string][]int{}
	for _, member := range slices.Sorted(maps.Keys(f)) {
		cause := f[member].Error()
		if members[cause] == nil {
			causes = append(causes, cause)
		}
		members[cause] = append(members[cause], member)
	}
	slices.SortStableFunc(causes, func(a, b string) int { return len(members[b]) - len(members[a]) })
	var groups []string
	var others []int
	for i, cause := range causes {
		if i < causesShown {
			groups = append(groups, nameMembers(members[cause])+": "+cause)
		} else {
			others = append(others, members[cause]...)
		}
	}
	if slices.Sort(others); len(others) > 0 {
		groups = append(groups, nameMembers(others)+": other causes")
	}
	return strings.Join(groups, "; ")
}

// nameMembers writes ascending numbers, and long runs of them as "8-40".
func nameMembers(members []int) string {
	const shortestRun = 9
	if len(members) == 1 {
		return "member " + strconv.Itoa(members[0])
	}
	var names []string
	for len(members) > 0 {
		run := 1
		for run < len(members) && members[run] == members[0]+run {
			run++
		}
		name := fmt.Sprintf("%d-%d", members[0], members[run-1])
		if run < shortestRun {
			run, name = 1, strconv.Itoa(members[0])
		}
		names, members = append(names, name), members[run:]
	}
	return "members " + strings.Join(names, ", ")
}

// ShortfallError says that too few members did their part. Trying again later
// may succeed.
type ShortfallError struct {
	Got, Needed int // receipts or chunks
	Failures    Failures

	what string // is counted; empty if a retrieval did not even get the commitments
}

func (e *ShortfallError) Error() string {
	if e.what == "" {
		return "no member gave the data: " + e.Failures.String()
	}
	return fmt.Sprintf("got %d of the %d %s needed: %s", e.Got, e.Needed, e.what, e.Failures)
}

package committee

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/colonnade-da/colonnade/savid"
)

// The defaults of a Client.
const (
	baseTimeout  = 30 * time.Second
	slowestRate  = 1e6 // bytes a second, to or from all members together
	retryPeriod  = 20 * time.Second
	minimumGrace = 2 * time.Second
	defaultHedge = 500 * time.Millisecond
)

// Client disperses and retrieves. Only Committee and Transport must be set.
// It is safe for concurrent use.
type Client struct {
	Committee *Committee
	Transport Transport

	// Timeout bounds a call. By default it is 30 s plus a second for each MB of
	// all n chunks, and Disperse gives up sooner on members that fail for 20 s.
	Timeout time.Duration
	// Grace is how long Disperse goes on after the quorum. By default it is half
	// of the time that the quorum took, and at least 2 s.
	Grace time.Duration
	// Hedge is how far a member may lag before Retrieve also asks others.
	// By default it is 500 ms.
	Hedge time.Duration
	// MaxSize, if not 0, makes Retrieve refuse larger data before it fetches any.
	MaxSize int64
	// Progress, if set, is told how many receipts or chunks a call has of those
	// that it needs.
	Progress func(done, total int)

	smallWindow int // tests lower it
}

func (c *Client) timeout(shape savid.Shape) time.Duration {
	return cmp.Or(c.Timeout, baseTimeout+transferTime(c.Committee.Size()*bodySize(shape)))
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

package verdict

import "time"

// marks remembers when each stretch of heights began a wait, oldest first.
type marks []mark

type mark struct {
	upTo uint64
	ends time.Duration // on the steady clock
}

// begin starts the wait for those heights up to upTo that have not begun it.
func (m *marks) begin(upTo uint64, now, wait time.Duration) {
	// Rounding up bounds the marks, however fast the blocks come.
	step := max(wait/256, 1)
	ends, last := (now+wait+step-1)/step*step, len(*m)-1
	switch {
	case last >= 0 && (*m)[last].upTo >= upTo:
	case last >= 0 && (*m)[last].ends == ends:
		(*m)[last].upTo = upTo
	default:
		*m = append(*m, mark{upTo, ends})
	}
}

// cancel takes back the wait of all heights above upTo.
func (m *marks) cancel(upTo uint64) {
	for i := range *m {
		if (*m)[i].upTo >= upTo {
			(*m)[i].upTo, *m = upTo, (*m)[:i+1]
			return
		}
	}
}

// ended returns the highest height whose wait is over, and how long the next
// wait has to go, if there is one.
func (m *marks) ended(now time.Duration) (upTo uint64, left time.Duration) {
	for len(*m) > 1 && (*m)[1].ends <= now {
		*m = (*m)[1:]
	}
	for _, mark := range *m {
		if mark.ends > now {
			return upTo, mark.ends - now
		}
		upTo = mark.upTo
	}
	return upTo, 0
}

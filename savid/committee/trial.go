package committee

import "time"

// A chunk cannot be fetched in parts, so a needless hedge would cost all of it.
// And while every answer comes slowly, nothing shows whether the members are slow
// or the link. So a request beyond those that are needed is a trial: it goes on
// only if it does clearly better than the ones that it might replace.
const (
	// firstProbe is when a trial starts though nobody lags, if the end is far off.
	firstProbe = 5 * time.Second
	trialTime  = 3 * time.Second
	// A lost trial wastes what the member had under way, about 256 KiB. So beyond the
	// first there is one probe for every probeShare bytes of the data.
	probeShare = 4 << 20
)

// probeIsDue says so each time that the time spent has grown fourfold, while less
// than a third of the bytes are in.
func (c *collection) probeIsDue() bool {
	if !c.spec.Stream || time.Now().Before(c.nextProbe) {
		return false
	}
	c.nextProbe = c.began.Add(4 * time.Since(c.began))
	arrived := (c.needed - c.lacking()) * c.spec.Size
	for r := range c.running {
		bytes, age := r.transfer.Progress()
		if arrived += bytes; r.rivals != nil && age < 2*trialTime {
			return false // one is being made
		}
	}
	return 3*arrived < c.needed*c.spec.Size && c.lostTrials*probeShare <= c.needed*c.spec.Size
}

// An excuse keeps a late request from counting as lagging. It lasts while its bytes
// keep coming, unless others overtake it.
type excuse struct {
	bytes int
	until time.Time
}

func (r *request) excused() bool {
	if r.excuse == nil || r.transfer.Overtaken() {
		return false
	}
	if bytes, age := r.transfer.Progress(); bytes > r.excuse.bytes {
		r.excuse.bytes, r.excuse.until = bytes, time.Now().Add(trialTime+3*age/time.Duration(max(1, bytes/readStep)))
	}
	return time.Now().Before(r.excuse.until)
}

func (c *collection) makeTrial(trial *request) {
	trial.rivals = map[*request]int{}
	for r := range c.running {
		trial.rivals[r], _ = r.transfer.Progress()
	}
}

// endTrials stops each trial that enough of its rivals will do without. They are
// only cut short by answers that have been checked, never by a trial's speed.
func (c *collection) endTrials() {
	for trial := range c.running {
		bytes, age := trial.transfer.Progress()
		if trial.rivals == nil || age < trialTime {
			continue
		}
		var adequate []*request
		for rival, before := range trial.rivals {
			now, _ := rival.transfer.Progress()
			// At the rates since the trial began, it needs less than twice as long.
			if c.running[rival] && now > before && float64(c.spec.Size-now)*float64(bytes) < 2*float64(c.spec.Size-bytes)*float64(now-before) {
				adequate = append(adequate, rival)
			}
		}
		if len(adequate) < c.lacking() {
			continue
		}
		c.lostTrials++
		c.putBack(trial, trial.attempt)
		for _, rival := range adequate {
			rival.excuse = new(excuse)
		}
	}
}

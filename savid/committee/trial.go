package committee

import "time"

// While every answer comes slowly, a reader cannot tell whether the members are slow or
// its own link is. Asking one more member shows which. But a chunk cannot be fetched in
// parts, so a needless request would cost a whole chunk.
//
// So a request beyond those that are needed starts as a trial. Its rivals are the requests
// that were already running. After trialTime, the trial goes on only if it does clearly
// better than they do. A probe is a trial that starts although no request lags.
const (
	// firstProbe is how long a collection runs before it considers a probe.
	firstProbe = 5 * time.Second
	trialTime  = 3 * time.Second
	// A lost trial wastes what the member had under way, about 256 KiB. So beyond the
	// first there is one probe for every probeShare bytes of the data.
	probeShare = 4 << 20
)

// probeIsDue considers a probe each time that the collection's age has grown fourfold.
// A probe is worth its cost only while less than a third of the bytes have arrived.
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

// An excuse keeps a late request from counting as lagging. It lasts while the request's
// bytes keep coming, and ends if other requests overtake it.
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

// endTrials stops a trial if enough of its rivals are fast enough to do without it. It
// never stops a rival: a trial's bytes are unchecked, so its speed may be a liar's.
func (c *collection) endTrials() {
	for trial := range c.running {
		bytes, age := trial.transfer.Progress()
		if trial.rivals == nil || age < trialTime {
			continue
		}
		var adequate []*request
		for rival, before := range trial.rivals {
			now, _ := rival.transfer.Progress()
			// At their rates since the trial began, the rival needs less than twice as long as the trial to finish.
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

package committee

import "time"

// A chunk cannot be fetched in parts, so a needless hedge would cost all of it.
// And while every answer comes slowly, nothing shows whether the members are slow
// or the link. So a request beyond those that are needed is a trial: it goes on
// only if it does clearly better than the ones that it might replace.
const (
	// firstProbe is when a trial starts though nobody lags, if the end is far off.
	firstProbe = 4 * time.Second
	trialTime  = 3 * time.Second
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
		if bytes, _ := r.transfer.Progress(); r.rivals == nil {
			arrived += bytes
		}
	}
	return 3*arrived < c.needed*c.spec.Size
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
		trial.cancel()
		delete(c.running, trial)
		c.queue = append(c.queue, &request{member: trial.member, attempt: trial.attempt})
		for _, rival := range adequate {
			if isClosed(rival.transfer.Late()) {
				rival.excused = time.Now().Add(time.Since(c.began))
			}
		}
	}
}

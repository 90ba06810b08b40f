package chunkstore

import (
	"log/slog"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/store"
)

const day = 24 * time.Hour

// A machine runs a store by a wall clock that can be wrong.
type machine struct {
	*testing.T
	*Store
	dir           string
	passed, wrong time.Duration
}

func (m *machine) trueTime() time.Time { return time.Now().Round(0).Add(m.passed) }

func (m *machine) start() {
	log := slog.New(slog.DiscardHandler)
	home, err := store.Open(m.dir, store.Owner{Role: "test"}, log)
	check(m.T, err)
	m.Cleanup(func() { check(m.T, home.Close()) })
	m.Store, err = OpenWithClock(home, 1<<30, log, func() time.Time { return m.trueTime().Add(m.wrong) })
	check(m.T, err)
}

func (m *machine) restartAfter(pause time.Duration) {
	check(m.T, m.SaveClock())
	check(m.T, m.home.Close())
	m.passed += pause
	m.start()
}

func (m *machine) promise(name uint16, keep time.Duration) {
	check(m.T, newChunk(name, 100, m.trueTime().Add(keep).Unix()).put(m.Store))
}

// run lets so much time pass on both clocks, and then wants so many chunks.
func (m *machine) run(d time.Duration, want int64) {
	m.Helper()
	for _, step := range []time.Duration{0, d} {
		m.passed, m.clock.read = m.passed+step, m.clock.read.Add(-step)
		_, err := m.WatchClock()
		check(m.T, err)
		_, err = m.Prune(m.Context(), m.ProvenTime())
		check(m.T, err)
	}
	if chunks, _ := m.Usage(); chunks != want {
		m.Fatalf("%d chunks are held, want %d", chunks, want)
	}
}

func TestNoWrongClockEndsAPromiseEarly(t *testing.T) {
	for name, play := range map[string]func(m *machine){
		"a step forward": func(m *machine) {
			m.wrong = 400 * day
			m.run(14*day-time.Minute, 1)
			m.run(2*time.Minute, 0)
		},
		"a step forward, and restarts": func(m *machine) {
			m.wrong = 20 * day
			for range 13 {
				m.restartAfter(time.Second)
				m.run(day, 1)
			}
			m.run(day+time.Minute, 0)
		},
		"many small steps": func(m *machine) {
			m.promise(2, 10*time.Minute)
			for range 50 {
				m.wrong += 30 * time.Second
				m.run(time.Second, 2)
			}
		},
		"a step that is taken back": func(m *machine) {
			m.wrong = 20 * day
			m.run(day, 1)
			m.wrong = 0
			m.run(13*day+time.Minute, 0)
		},
		"a start in the far past": func(m *machine) {
			m.wrong = -9000 * day
			m.restartAfter(0)
			m.run(day, 1)
			m.wrong = 0
			m.run(13*day+time.Minute, 0)
		},
		"a second step after the first was believed": func(m *machine) {
			m.wrong = 100 * day
			m.run(15*day, 0)
			m.wrong = 0
			m.promise(2, day)
			m.wrong = 50 * day
			m.run(day-time.Minute, 1)
		},
		"a pause delays only until the earlier promises have ended": func(m *machine) {
			m.restartAfter(10 * day)
			m.run(13*day, 1)
			m.promise(2, 2*day)
			m.run(day+time.Minute, 1)
			m.run(day, 0)
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := &machine{T: t, dir: t.TempDir()}
			m.start()
			m.promise(1, 14*day)
			play(m)
		})
	}
}

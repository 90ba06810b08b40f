package model

import (
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
)

func numberFromEnv(t *testing.T, name string, otherwise uint64) uint64 {
	text := os.Getenv(name)
	if text == "" {
		return otherwise
	}
	number, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return number
}

func TestSchedulesKeepTheProperties(t *testing.T) {
	const quickShare, mostFailures = 3000, 5
	first, count := numberFromEnv(t, "COLONNADE_SEED", 0), numberFromEnv(t, "COLONNADE_SCHEDULES", quickShare)
	var taken, failures atomic.Uint64
	var met [situationCount]atomic.Uint64
	var players sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		players.Go(func() {
			w := &world{}
			for n := taken.Add(1); n <= count && failures.Load() < mostFailures; n = taken.Add(1) {
				s := generate(first + n - 1)
				if w.play(s) != nil {
					failures.Add(1)
					short, why := w.shrink(s)
					t.Errorf("seed %d:\n# %s\n%s", first+n-1, why.text, short)
				}
				for one := range situationCount {
					met[one].Add(uint64(w.met >> one & 1))
				}
			}
		})
	}
	if players.Wait(); t.Failed() {
		return
	}
	for one, name := range situationNames {
		if t.Logf("%7d of %d: %s", met[one].Load(), count, name); met[one].Load() < count/quickShare {
			t.Errorf("in too few schedules %s", name)
		}
	}
}

func TestSchedulesThatOnceFailed(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no schedules: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			s, err := parse(string(text))
			if err != nil {
				t.Fatal(err)
			}
			w := &world{}
			if os.Getenv("COLONNADE_TRACE") != "" {
				w.trace = t.Logf
			}
			if why := w.play(s); why != nil {
				t.Error(why.text)
			}
		})
	}
}

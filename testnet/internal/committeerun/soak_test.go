//go:build soak

package committeerun

import (
	"math"
	"os"
	"strconv"
	"testing"
)

// realFile returns the start of the test's own executable, twice over if need be.
func realFile(t *testing.T, size int) []byte {
	t.Helper()
	path, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	content, err := os.ReadFile(path)
	if err != nil || 2*len(content) < size {
		t.Fatalf("read %d bytes of %s: %v", len(content), path, err)
	}
	return append(content, content...)[:size]
}

func TestSoakPaperCommittee(t *testing.T) {
	report := mustRun(t, Config{Members: 256, Faults: 85, Data: realFile(t, 22_000_000), Narration: t.Output()})
	if t.Logf("%+v", report); report.BytesSent > 72e6 {
		t.Errorf("sent %d bytes, want at most 72 MB", report.BytesSent)
	}
}

func TestSoakLargestCommittee(t *testing.T) {
	for faults, paper := range map[int]float64{338: 81.8e6, 502: 1.13e9} {
		t.Run(strconv.Itoa(faults), func(t *testing.T) {
			report := mustRun(t, Config{Members: 1024, Faults: faults, Data: realFile(t, 22_000_000), Narration: t.Output()})
			if t.Logf("%+v", report); math.Abs(float64(report.BytesSent)-paper) > 0.04*paper {
				t.Errorf("sent %d bytes, want within 4%% of the paper's %.0f", report.BytesSent, paper)
			}
		})
	}
}

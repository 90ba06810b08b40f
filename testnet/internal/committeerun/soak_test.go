//go:build soak

package committeerun

import (
	"os"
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
	report := mustRun(t, Config{Members: 1024, Faults: 338, Data: realFile(t, 22_000_000), Narration: t.Output()})
	if t.Logf("%+v", report); float64(report.BytesSent) > 1.04*81.8e6 {
		t.Errorf("sent %d bytes, want at most 4%% over the paper's 81.8 MB", report.BytesSent)
	}
}

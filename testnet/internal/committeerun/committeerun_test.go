package committeerun

import (
	"bytes"
	"context"
	"errors"
	"os"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/colonnade-da/colonnade/savid"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func mustRun(t *testing.T, config Config) Report {
	t.Helper()
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	report, err := Run(t.Context(), config)
	if err != nil || !report.OK {
		t.Fatalf("error %v, report %+v", err, report)
	}
	if report.SignersDown+report.SignersLying != config.Faults {
		t.Errorf("%d signers were down and %d lied, want %d in all", report.SignersDown, report.SignersLying, config.Faults)
	}
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("the run left %s behind", left[0].Name())
	}
	return report
}

func TestDataSurvivesEveryKindOfLiar(t *testing.T) {
	var narration strings.Builder
	data := bytes.Repeat([]byte("colonnade "), 20_000)
	report := mustRun(t, Config{Members: 20, Faults: 7, Data: data, Narration: &narration})
	if report.SignersLying != int(kindsOfLies) {
		t.Errorf("%d signers lied, want one for each of the %d kinds", report.SignersLying, kindsOfLies)
	}
	shape := savid.Shape{Columns: 6, Size: int64(len(data))}
	payload := int64(20 * (shape.ChunkSize() + shape.CommitmentsSize()))
	for name, got := range map[string]int64{"sent": report.BytesSent, "stored": report.BytesStored} {
		if got < payload || got > payload+20*2048 {
			t.Errorf("%d bytes were %s, want a little over %d", got, name, payload)
		}
	}
	if !strings.Contains(narration.String(), "full replication         4.0 MB") {
		t.Errorf("the narration lacks the cost of replication:\n%s", &narration)
	}
}

func TestSmallestRuns(t *testing.T) {
	mustRun(t, Config{Members: 1})
	mustRun(t, Config{Members: 4, Faults: 1, Size: 1, Blind: true})
}

func TestImpossibleRunsSaySo(t *testing.T) {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	if err := unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 256, Max: limit.Max}); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Setrlimit(unix.RLIMIT_NOFILE, &limit) }()
	for want, config := range map[string]Config{
		"ulimit -n":      {Members: 256, Faults: 85},
		"less than half": {Members: 4, Faults: 2},
		"blinding needs": {Members: 3, Faults: 1, Blind: true},
		"over the limit": {Members: 3, Faults: 1, Size: 1 << 30},
	} {
		if _, err := Run(t.Context(), config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(cancelled, Config{Members: 4, Faults: 1}); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled run gave %v", err)
	}
}

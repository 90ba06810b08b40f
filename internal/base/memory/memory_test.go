package memory

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestWorkBeyondALimitIsRefused(t *testing.T) {
	var before unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_DATA, &before); err != nil {
		t.Fatal(err)
	}
	if err := unix.Setrlimit(unix.RLIMIT_DATA, &unix.Rlimit{Cur: min(before.Cur, 1<<40), Max: before.Max}); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Setrlimit(unix.RLIMIT_DATA, &before) }()
	if err := Check("a little", 1<<20); err != nil {
		t.Error(err)
	}
	if err := Check("a lot", 2<<40); err == nil || !strings.Contains(err.Error(), "a lot takes") {
		t.Errorf("got %v", err)
	}
	if size := field("VmPeak:\t 9 kB\nVmSize:\t  2048 kB\n", "VmSize:"); size != 2<<20 {
		t.Errorf("read %d bytes", size)
	}
}

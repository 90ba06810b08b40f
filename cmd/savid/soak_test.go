//go:build soak

package main

import (
	"crypto/sha256"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"
	"time"
)

// measured runs savid, and returns its peak memory in bytes.
func measured(t *testing.T, args ...string) int64 {
	t.Helper()
	command, began := exec.CommandContext(t.Context(), "savid", args...), time.Now()
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("savid %v: %v: %s", args, err, output)
	}
	peak := command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
	if runtime.GOOS == "linux" {
		peak *= 1024
	}
	t.Logf("%v: %.1f s, %d MB at the peak", args, time.Since(began).Seconds(), peak/1e6)
	return peak
}

func digest(path string) string {
	file, hash := must(os.Open(path)), sha256.New()
	defer func() { _ = file.Close() }()
	must(io.Copy(hash, file))
	return string(hash.Sum(nil))
}

func TestSoakPeakMemory(t *testing.T) {
	const size, n, faults = 220_000_000, 16, 5
	t.Chdir(t.TempDir())
	t.Setenv("COLONNADE_COMMITTEE", "demo/committee.json")
	t.Setenv("COLONNADE_KEY", "demo/disperser.key")
	data := must(os.Create("data"))
	if must(io.CopyN(data, rand.NewChaCha8([32]byte{}), size)); data.Close() != nil {
		t.Fatal("cannot write the data")
	}
	measured(t, "init", "--dir", "demo", "--members", "16", "--faults", "5")
	members := make([]*exec.Cmd, n)
	for m := range members {
		members[m] = exec.CommandContext(t.Context(), "savid", "serve", "--home", memberHome("demo", m))
		if err := members[m].Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = members[m].Wait() })
	}
	measured(t, "status", "--wait", "2m")
	roundTrip := func(flags ...string) {
		peak := max(measured(t, append([]string{"disperse", "--out", "cert", "data"}, flags...)...), measured(t, "retrieve", "--out", "copy", "cert"))
		if peak >= 4*size || digest("copy") != digest("data") {
			t.Errorf("the peak of %d bytes is 4 times the file or more, or the copy differs", peak)
		}
	}
	roundTrip("--grace", "5m")
	roundTrip("--grace", "5m", "--blind")
	t.Log("now the first t members hang")
	for _, member := range members[:faults] {
		if err := member.Process.Signal(syscall.SIGSTOP); err != nil {
			t.Fatal(err)
		}
	}
	roundTrip()
}

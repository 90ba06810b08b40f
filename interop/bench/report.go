package main

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"time"
)

// A report is everything that a run found.
type report struct {
	machine          string
	libraries        libraryTimes
	native, portable codecTimes
	grid             []gridPoint
	targets          []target
}

// A target is one row of the first table.
type target struct {
	work, goal, measured string
	met                  bool
}

func (r *report) addTarget(t target) { r.targets = append(r.targets, t) }

// inT returns d as a multiple of c-kzg's time for one blob commitment.
func (r *report) inT(d time.Duration) float64 { return d.Seconds() / r.libraries.CKZG.Seconds() }

// addSpeedup wants one stripe committed at least goal times as fast as by c-kzg.
func (r *report) addSpeedup(work string, stripe time.Duration, goal float64) {
	speedup := 1 / r.inT(stripe)
	r.addTarget(target{work, fmt.Sprintf("%g × c-kzg", goal), fmt.Sprintf("%.1f × (%s a stripe)", speedup, formatTime(stripe)), speedup >= goal})
}

// addBudget wants the work done in at most goal times T.
func (r *report) addBudget(work string, elapsed time.Duration, goal float64) {
	spent := r.inT(elapsed)
	r.addTarget(target{work, fmt.Sprintf("%g T", goal), fmt.Sprintf("%s T (%s)", formatNumber(spent), formatTime(elapsed)), spent <= goal})
}

// addLimit wants the work done in less than a fixed time.
func (r *report) addLimit(work string, elapsed, limit time.Duration) {
	r.addTarget(target{work, "under " + formatTime(limit), formatTime(elapsed), elapsed < limit})
}

// addScaling wants ten times the data to take at most twelve times the time and memory.
func (r *report) addScaling(work string, small, large outcome) {
	const goal = 12
	slower, larger := large.elapsed.Seconds()/small.elapsed.Seconds(), float64(large.peakMemory)/float64(small.peakMemory)
	measured := fmt.Sprintf("%.1f × time (%s), %.1f × memory (%d MB)", slower, formatTime(large.elapsed), larger, large.peakMemory/1e6)
	r.addTarget(target{work, fmt.Sprintf("%d × time and memory", goal), measured, max(slower, larger) <= goal})
}

func formatNumber(x float64) string {
	switch {
	case x < 1:
		return fmt.Sprintf("%.2f", x)
	case x < 20:
		return fmt.Sprintf("%.1f", x)
	}
	return fmt.Sprintf("%.0f", x)
}

func formatTime(d time.Duration) string {
	if d.Round(time.Millisecond) >= time.Second {
		return fmt.Sprintf("%.2f s", d.Seconds())
	}
	return formatNumber(d.Seconds()*1000) + " ms"
}

func describeMachine() string {
	description := fmt.Sprintf("%d cores, %s/%s, %s", runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version())
	info, _ := os.ReadFile("/proc/cpuinfo") // elsewhere the processor goes unnamed
	if name := regexp.MustCompile(`model name\s*: (.*\S)`).FindSubmatch(info); name != nil {
		return string(name[1]) + ", " + description
	}
	return description
}

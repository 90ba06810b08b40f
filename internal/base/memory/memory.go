// Package memory lets a program refuse work that cannot fit, where the Go runtime
// would crash. Start at [Check].
package memory

import (
	"fmt"
	"math"
	"os"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/colonnade-da/colonnade/internal/base/units"
)

const unlimited = math.MaxInt64

// Check fails if the process surely cannot have so many more bytes for the named work.
func Check(work string, bytes int64) error {
	if free := Free(); bytes > free {
		return fmt.Errorf("%s takes %s of memory, and this process can have at most %s", work, units.Size(bytes).Rounded(), units.Size(free).Rounded())
	}
	return nil
}

// Free returns the most that the process can still get, by its resource limits and,
// on Linux, by its control groups and the machine's memory and swap.
func Free() int64 {
	status, machine := readText("/proc/self/status"), readText("/proc/meminfo")
	free := min(underLimit(unix.RLIMIT_AS, field(status, "VmSize:")), underLimit(unix.RLIMIT_DATA, field(status, "VmData:")))
	if total := field(machine, "MemTotal:"); total > 0 {
		free = min(free, min(total, groupLimit())+field(machine, "SwapTotal:"))
	}
	return max(free, 0)
}

func underLimit(resource int, used int64) int64 {
	var limit unix.Rlimit
	if unix.Getrlimit(resource, &limit) != nil {
		return unlimited
	}
	return int64(min(limit.Cur, unlimited)) - used
}

// groupLimit returns the lowest limit of the process's control group and those above it.
func groupLimit() int64 {
	_, group, _ := strings.Cut(readText("/proc/self/cgroup"), "0::")
	lowest := int64(unlimited)
	for group = path.Clean("/" + strings.TrimSpace(group)); ; group = path.Dir(group) {
		if limit, err := strconv.ParseInt(strings.TrimSpace(readText(path.Join("/sys/fs/cgroup", group, "memory.max"))), 10, 64); err == nil {
			lowest = min(lowest, limit)
		}
		if group == "/" {
			return lowest
		}
	}
}

// readText returns nothing on a system without the file.
func readText(name string) string {
	text, _ := os.ReadFile(name)
	return string(text)
}

// field returns the bytes of a line like "VmSize: 1024 kB", or 0.
func field(text, name string) int64 {
	var kilobytes int64
	_, rest, _ := strings.Cut(text, name)
	_, _ = fmt.Sscan(rest, &kilobytes)
	return kilobytes << 10
}

// Package version names the build. Start at [String].
package version

import (
	"runtime/debug"
	"strings"
)

// stamped is set by make, with the linker's -X.
var stamped string

// String returns the release, or "devel".
func String() string {
	if stamped != "" {
		return stamped
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version
	}
	return "devel"
}

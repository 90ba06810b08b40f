// Package libp2plog keeps libp2p's own logs, which are global and have formats
// of their own, out of a program's output. Start at [Silence].
package libp2plog

import (
	"log/slog"
	"os"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
)

// Silence turns them off for the process, unless GOLOG_LOG_LEVEL asks for them.
// Call it before any host starts.
func Silence() {
	if os.Getenv("GOLOG_LOG_LEVEL") == "" {
		gologshim.SetDefaultHandler(slog.DiscardHandler)
		golog.SetAllLoggers(golog.LevelFatal)
	}
}

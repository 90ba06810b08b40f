package telemetry

import (
	"log/slog"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/base/warnings"
)

// Warnings are the ways in which a node is doing less than its job just now. Each is
// logged once, and shown in the node's status. docs/operations.md lists the codes.
// The chain's name is empty in a warning about the whole node. It is safe for
// concurrent use.
type Warnings struct{ board *warnings.Board }

// NewWarnings returns an empty list that logs to log.
func NewWarnings(log *slog.Logger) *Warnings { return &Warnings{warnings.New(log)} }

// Raise sets a warning until it is cleared, or rewords one that stands.
func (w *Warnings) Raise(code, chainName, message string) {
	w.board.About(chainName).Raise(code, message, naming(chainName)...)
}

// Clear takes a warning back, if it stands.
func (w *Warnings) Clear(code, chainName string) { w.board.About(chainName).Clear(code) }

// Set raises a warning with the error's text, or clears it for nil.
func (w *Warnings) Set(code, chainName string, err error) {
	if err != nil {
		w.Raise(code, chainName, err.Error())
	} else {
		w.Clear(code, chainName)
	}
}

// Note warns of an event, such as a refusal. It is shown until it has not
// happened for [warnings.Linger].
func (w *Warnings) Note(code, chainName, message string) {
	w.board.About(chainName).Note(code, message, naming(chainName)...)
}

// NoteGrowth warns about the whole node if a counter has grown since the last call.
func (w *Warnings) NoteGrowth(code string, count int64, message string) {
	w.board.NoteGrowth(code, count, message)
}

// List returns the warnings that stand, in a steady order.
func (w *Warnings) List() []api.Warning {
	return convert.Each(w.board.List(), func(w warnings.Warning) api.Warning {
		return api.Warning{Code: w.Code, Chain: w.Subject, Message: w.Message}
	})
}

func naming(chainName string) []any {
	if chainName == "" {
		return nil
	}
	return []any{"chain", chainName}
}

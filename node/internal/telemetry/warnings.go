package telemetry

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"

	"github.com/colonnade-da/colonnade/api"
)

// Warnings are the ways in which a node is doing less than its job just now. Each
// is logged once, and shown in the node's status until it is cleared. It is safe
// for concurrent use.
type Warnings struct {
	log      *slog.Logger
	mu       sync.Mutex
	standing map[warningKey]string
}

type warningKey struct{ code, chain string }

// NewWarnings returns an empty list that logs to log.
func NewWarnings(log *slog.Logger) *Warnings {
	return &Warnings{log: log, standing: map[warningKey]string{}}
}

// Raise sets a warning, or rewords one that stands. Codes are a fixed few, and
// the chain's name is empty for what concerns the whole node.
func (w *Warnings) Raise(code, chainName, message string) {
	w.mu.Lock()
	_, stood := w.standing[warningKey{code, chainName}]
	w.standing[warningKey{code, chainName}] = message
	w.mu.Unlock()
	switch {
	case stood:
	case chainName == "":
		w.log.Warn(message)
	default:
		w.log.Warn(message, "chain", chainName)
	}
}

// Clear takes a warning back, if it stands.
func (w *Warnings) Clear(code, chainName string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.standing, warningKey{code, chainName})
}

// List returns the warnings that stand, in a steady order.
func (w *Warnings) List() (list []api.Warning) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for key, message := range w.standing {
		list = append(list, api.Warning{Code: key.code, Chain: key.chain, Message: message})
	}
	slices.SortFunc(list, func(a, b api.Warning) int { return cmp.Or(cmp.Compare(a.Chain, b.Chain), cmp.Compare(a.Code, b.Code)) })
	return list
}

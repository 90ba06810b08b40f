package model

import (
	"github.com/colonnade-da/colonnade/node/internal/verdict"
)

// fault falsifies what goes into the rules, or what comes out.
type fault struct {
	facts          func(*node, *verdict.Facts)
	offers         func(n *node, right uint64) uint64
	anchors        func(n *node, right uint64) uint64
	explains       func(n *node, right verdict.Reason) verdict.Reason
	signsWallClock bool
}

func (f *fault) offer(n *node, right uint64) uint64  { return falsify(f.offers, n, right) }
func (f *fault) anchor(n *node, right uint64) uint64 { return falsify(f.anchors, n, right) }
func (f *fault) explain(n *node, right verdict.Reason) verdict.Reason {
	return falsify(f.explains, n, right)
}

func falsify[T any](how func(*node, T) T, n *node, right T) T {
	if how == nil {
		return right
	}
	return how(n, right)
}

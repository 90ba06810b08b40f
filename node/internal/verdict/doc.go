// Package verdict holds the rules of trust for one chain. A node's own records,
// its peers' statuses and the time go in as [Facts], and decisions come out. The
// package does no I/O, reads no clock, and has no lock and no goroutine, so a
// model can drive it through any schedule. docs/security.md has the same rules in
// prose.
//
// Each file answers one question:
//
//	accept.go    Which blocks may a light node accept?
//	run.go       May a full node run its next block?
//	anchor.go    Where does a node start, and which blocks may it skip?
//	presence.go  When was the node away, and which blocks did it miss?
//	keep.go      Which block does it offer as its oldest, and which does it prune?
//	clock.go     Which time may a producer sign?
//	explain.go   Why is the node not advancing?
//
// Signatures and fraud proofs are the caller's job. It checks every header
// against those of the same and the neighbouring heights before it stores it, so
// an unbroken run of heights below a conviction is linked by hash.
package verdict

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
//	owed.go      Which blocks did it wait for in vain?
//	keep.go      Which block does it offer as its oldest, and which does it prune?
//	clock.go     Which time may a producer sign?
//	explain.go   Why is the node not advancing?
//
// These properties must hold. Package model checks each by its label.
//
//	S1  With an honest verifier in every quorum, no invalid block is accepted.   vouched
//	S2  Nor by default, while a named honest full node is in reach in the wait.  passOver
//	S3  No fork is accepted that does not lead to a named full node's head.      passOver, MayRun
//	S4  Only a node's own absence, or its operator's word, allows a skip.        skip, excused
//	S5  An honest producer signs no wrong time, and prunes nothing early.        Clock, Prunable
//	L1  In an honest network every node goes on again, wherever S4 allows.       Anchor
//	L2  A node that stands still says why. One that sits out a wait is healthy.  Explain
//	L3  No node offers a block much older than the retention, unless stuck.      Offer
//
// Signatures and fraud proofs are the caller's job. It checks every header
// against those of the same and the neighbouring heights before it stores it, so
// an unbroken run of heights below a conviction is linked by hash.
package verdict

// Package verdict holds the rules of trust for one chain. A node's own records,
// its peers' statuses and the time go in as [Facts], and decisions come out. The
// package does no I/O, reads no clock, and has no lock and no goroutine, so a
// model can drive it through any schedule. docs/security.md has the same rules in
// prose.
//
// docs/glossary.md defines most of the words. These are the package's own:
//
//   - The next block is the lowest one, from the anchor on, that the node has not
//     accepted.
//   - The linked headers are those that the node holds without a gap from the next
//     block on.
//   - In a round, the node asks some peers for their statuses.
//   - A full node vouches for a block by saying that it has run it.
//   - A peer's offer is its tail: the oldest block that it names to new nodes.
//   - The node is in touch while some peer offers it a block. It is away once it has
//     been out of touch for half the retention.
//   - A block is missed if it was signed before the node's first start, or while the
//     node was away. The node may skip such a block.
//   - A block is owed if the node was in touch and waited for it in vain. The
//     producer may be withholding it, so no absence lets the node skip it.
//   - The steady clock is the monotonic one. Unlike the wall clock, it never jumps.
//
// Each file answers one question:
//
//	accept.go    Which blocks may a light node accept?
//	run.go       May a full node run its next block?
//	anchor.go    Where does a node start, and which blocks may it skip?
//	presence.go  When was the node away, and which blocks did it miss?
//	lead.go      How far is its wall clock ahead?
//	owed.go      Which blocks did it wait for in vain?
//	keep.go      Which block does it offer as its oldest, and which does it prune?
//	clock.go     Which time may a producer sign?
//	explain.go   Why is the node not advancing?
//
// These properties must hold. Package model checks each by its label. The last
// column names the functions that keep it.
//
//	S1  With an honest verifier in every quorum, no invalid block is accepted.   vouched
//	S2  Nor by default, if an honest named full node answers during the wait.    passOver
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

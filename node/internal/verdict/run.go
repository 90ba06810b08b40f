package verdict

// MayRun says what keeps a full node from running its next block, or returns the
// zero Reason. The node checks the block itself, so it needs nobody's word. But a
// block can be valid and yet lie on a fork that its named full nodes do not follow.
func MayRun(f *Facts) Reason {
	if f.Next < f.Trust { // the block may not lead to the trusted one
		return Reason{Kind: NoTrustedHeader, Height: f.Trust}
	} else if f.Role != Full {
		return Reason{}
	}
	presence := f.Presence
	for i := range f.Peers {
		p := &f.Peers[i]
		if !p.namedFull() {
			continue
		}
		if head := presence.Heads[p.ID]; head > f.Linked() {
			return Reason{Kind: Unlinked, Height: f.Next, Peer: p.ID, Other: head}
		}
		// After a long absence, the block may be on a fork from a height that the peer
		// has pruned. No proof of that would ever come, so the node waits to hear the
		// peer's head.
		wasAway := presence.Missed.Has(f.Next) || presence.away(f)
		if !presence.contacts.asked(f, p) || wasAway && presence.contacts.awaited(f, p) {
			return Reason{Kind: AwaitingNamed, Height: f.Next, Peer: p.ID}
		}
	}
	return Reason{}
}

// Busy reports whether a full node has not yet had the chance to fetch and run its
// next block. It tells light nodes so, and those that named it keep waiting. This
// matters because a producer can cause such delays: it can fill the node's memory
// with other blocks, or have peers hold up [Anchor] or [MayRun].
func Busy(r *Records, noRoom Reason) bool {
	if r.Convicted > 0 && r.Convicted <= r.Next {
		return false
	}
	return r.Next == 0 || noRoom.Kind != Advancing || r.Known.Has(r.Next) && !r.Unavailable.Has(r.Next)
}

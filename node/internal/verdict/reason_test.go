package verdict

import (
	"strings"
	"testing"
	"time"
)

func TestEveryReasonHasItsCodeItsLevelAndItsWayOut(t *testing.T) {
	for kind, want := range map[Kind]struct {
		code  string
		level Level
		says  string
	}{
		Fetching:        {"fetching", Healthy, "block 7"},
		InWindow:        {"fraud_window", Healthy, "block 7"},
		InFurtherWait:   {"further_wait", Healthy, "PEER does not answer"},
		AwaitingNamed:   {"named_peer", Healthy, "PEER"},
		LookingAround:   {"looking_around", Healthy, "full nodes"},
		Asking:          {"asking", Healthy, "block 7"},
		NoBlocksYet:     {"no_blocks", Healthy, "no block"},
		ClockJumped:     {"clock_jumped", Healthy, "by 1m0s"},
		Convicted:       {"fraud", ChainEnded, "block 7"},
		Stopped:         {"chain_stopped", ChainEnded, "check its producer"},
		Unheard:         {"no_answers", ChainEnded, "--peer"},
		Alone:           {"no_peers", Stalled, "--peer"},
		ClockBehind:     {"clock_behind", Stalled, "correct this clock"},
		SignedAhead:     {"signed_ahead", Stalled, "correct the clock"},
		NoTrustedHeader: {"no_trusted_header", Stalled, "--trust"},
		NoAnchor:        {"no_anchor", Stalled, "fewer than 2 of its verifiers"},
		CatchingUp:      {"catching_up", Stalled, "the head is 9"},
		NoHeader:        {"no_header", Stalled, "--trust"},
		Unavailable:     {"unavailable", Stalled, "--trust"},
		Gone:            {"expired", Stalled, "--trust"},
		NotRun:          {"not_run", Stalled, "--peer"},
		NoQuorum:        {"no_quorum", Stalled, "--quorum"},
		Unlinked:        {"unlinked", Stalled, "--trust"},
		BehindAnchor:    {"named_peer_behind", Stalled, "--peer"},
		HeldUp:          {"held_up", Stalled, "--peer"},
		CannotRun:       {"cannot_run", Stalled, "DETAIL"},
		NotSigning:      {"not_signing", Stalled, "DETAIL"},
	} {
		r := Reason{Kind: kind, Height: 7, Other: 9, Peer: "PEER", Conduct: Silent, Have: 1, Need: 2, For: -time.Minute, Detail: "DETAIL"}
		if r.Code() != want.code || r.Level() != want.level || !strings.Contains(r.String(), want.says) {
			t.Errorf("%q at level %d says %q, want %+v", r.Code(), r.Level(), r, want)
		}
	}
	if r := (Reason{}); r.Code() != "" || r.String() != "" || r.Level() != Healthy {
		t.Errorf("the zero reason is %q: %q", r.Code(), r)
	}
	for conduct := range NoFullNode + 1 {
		if conduct.String() == "" {
			t.Errorf("conduct %d has no text", conduct)
		}
	}
}

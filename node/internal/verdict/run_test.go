package verdict

import (
	"testing"

	"github.com/colonnade-da/colonnade/node/internal/heights"
)

func TestAFullNodeLinksToARefusedHeadUntilItHoldsWhatThePeerHasRun(t *testing.T) {
	const far = 1 << 50
	refused := Peer{Answered: true, Anchor: 1, Offer: 5, Head: far}
	for name, c := range map[string]struct {
		answers []Peer
		want    Kind
	}{
		"a far head beside a header that it holds": {[]Peer{{Answered: true, Anchor: 1, Offer: 5, Head: far, Reached: 9, Ran: 9}}, Advancing},
		"only headers that it refuses":             {[]Peer{refused}, Unlinked},
		"and then silence":                         {[]Peer{refused, {}}, Unlinked},
		"and then a header that it holds":          {[]Peer{refused, {Answered: true, Anchor: 1, Offer: 5, Head: far, Reached: 9, Ran: 9}}, Advancing},
	} {
		f := &Facts{
			Rules: Rules{Role: Full}, Now: Time{Wall: noon}, Presence: &Presence{},
			Records: Records{Anchor: 1, Next: 7, Known: heights.Set{{First: 1, Last: 10}}, Block: func(uint64) (Block, bool) { return Block{Signed: noon}, true }},
		}
		for _, answer := range c.answers {
			answer.ID, answer.Rank, answer.Role, answer.Asked = "named", Named, Full, true
			f.Peers = []Peer{answer}
			f.Presence.Observe(f)
		}
		if got := MayRun(f); got.Kind != c.want {
			t.Errorf("%s: got %q, want %q", name, got.Code(), Reason{Kind: c.want}.Code())
		}
	}
}

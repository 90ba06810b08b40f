package httpapi

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

// maxMarks is how many chains an event's id has room for.
const maxMarks = 32

// A bookmark records how far a subscriber has been told. It is sent as each event's
// id: RUN-NUMBER, and then -CHAIN.HEIGHT for each chain. While the feed still has
// the events, the run and number let a subscriber resume exactly. Otherwise, as
// after a restart, the node recounts: it sends the present state of each block from
// the chain's height on.
type bookmark struct {
	run    string // the node's run, or "0" if the subscriber cannot resume by the number
	number uint64 // in the feed
	marks  []*mark
}

type mark struct {
	chain *Chain
	tag   string // the start of the chain's id
	// The subscriber knows that the blocks below next are accepted or pruned. It is 0
	// if the id says nothing of the chain.
	next uint64
	// A recount has covered this chain's events in the feed up to this number.
	recounted uint64
}

func (b *bookmark) String() string {
	id := fmt.Appendf(nil, "%s-%d", b.run, b.number)
	for _, m := range b.marks {
		if len(b.marks) <= maxMarks {
			id = fmt.Appendf(id, "-%s.%d", m.tag, m.next)
		}
	}
	return string(id)
}

func (b *bookmark) parse(id string) (err error) {
	malformed := badRequest("the Last-Event-ID %.80q is not one that this route gave", id)
	parts := strings.Split(id, "-")
	if len(parts) < 2 {
		return malformed
	}
	b.run = parts[0]
	if b.number, err = strconv.ParseUint(parts[1], 10, 64); err != nil {
		return malformed
	}
	for _, part := range parts[2:] {
		tag, text, _ := strings.Cut(part, ".")
		height, err := number("a height", text, chain.MaxHeight)
		if err != nil {
			return malformed
		}
		if i := slices.IndexFunc(b.marks, func(m *mark) bool { return m.tag == tag }); i >= 0 {
			b.marks[i].next = height
		}
	}
	return nil
}

// note moves the mark past an event of its chain.
func (m *mark) note(event api.Event) {
	if event.Status == api.Accepted || event.Type == "pruned" && event.Height <= m.next {
		m.next = max(m.next, max(event.Height, event.Last)+1)
	}
}

// bookmarkOf returns where a request starts. It also reports whether the blocks from
// there on must be recounted, because the feed does not have their events.
func (n *Node) bookmarkOf(r *http.Request) (b *bookmark, recount bool, err error) {
	query, err := queryOf(r)
	if err != nil {
		return nil, false, err
	}
	chains := n.Chains
	if query.Has("chain") {
		only, err := n.chain(query.Get("chain"))
		if err != nil {
			return nil, false, err
		}
		chains = []*Chain{only}
	}
	b = &bookmark{run: n.run}
	for _, c := range chains {
		b.marks = append(b.marks, &mark{chain: c, tag: fmt.Sprintf("%x", c.Records.Chain.ID[:4])})
	}
	// A browser that reconnects repeats its query, so the id takes precedence.
	id := r.Header.Get("Last-Event-ID")
	switch {
	case id != "":
		if err := b.parse(id); err != nil {
			return nil, false, err
		}
		_, _, kept := n.Events.After(b.number)
		if recount = !kept || b.run != n.run; recount && !slices.ContainsFunc(b.marks, func(m *mark) bool { return m.next > 0 }) {
			return nil, false, httpd.Errorf(http.StatusGone, "the events after that id are no longer kept, and it has no height for these chains; "+
				"an id has heights only for a stream of at most %d chains, so subscribe with ?chain=", maxMarks)
		}
	case query.Has("from") && len(chains) > 1:
		return nil, false, badRequest("from needs a chain, as the node follows several")
	case query.Has("from"):
		if b.marks[0].next, err = number("from", query.Get("from"), chain.MaxHeight); err != nil {
			return nil, false, err
		}
		recount = true
	}
	for _, m := range b.marks {
		m.next = cmp.Or(m.next, m.chain.frontier())
	}
	if id == "" || recount {
		b.number = n.Events.Count()
	}
	return b, recount, nil
}

func (n *Node) events(w http.ResponseWriter, r *http.Request) error {
	b, recount, err := n.bookmarkOf(r)
	if err != nil {
		return err
	}
	if recount {
		b.run = "0"
	}
	stream, marks := httpd.OpenStream(w, r, b.String()), map[string]*mark{}
	var recounted uint64
	for _, m := range b.marks {
		if marks[m.chain.Records.Chain.Name] = m; recount {
			recounted = b.recount(stream, m)
		}
	}
	for stream.Open() {
		events, grown, kept := n.Events.After(b.number)
		// The subscriber has fallen too far behind. The stream ends, so that no event is
		// left out, and the subscriber resumes by its heights.
		if !kept {
			n.Events.CutOff.Add(1)
			return nil
		} else if len(events) == 0 {
			stream.Wait(grown)
		}
		for _, event := range events {
			if b.number++; b.number >= recounted {
				b.run = n.run
			}
			if m := marks[event.Chain]; m != nil && b.number > m.recounted {
				m.note(event)
				stream.Send(event.Type, b.String(), event)
			}
		}
	}
	return nil
}

func (b *bookmark) recount(stream *httpd.Stream, m *mark) (upTo uint64) {
	events, upTo := m.chain.Records.Recount(m.next)
	m.recounted = upTo
	for event := range events {
		if event.Type != "header" { // the event for its status follows, and moves the mark
			m.note(event)
		}
		if stream.Send(event.Type, b.String(), event); !stream.Open() {
			break
		}
	}
	return upTo
}

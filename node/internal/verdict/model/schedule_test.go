package model

import (
	"fmt"
	"iter"
	"math/bits"
	"slices"
	"strconv"
	"strings"
	"time"
)

// id is a node's place in a schedule, which also gives its role. A liar is an
// accomplice of the producer that poses as a full node.
type id uint8

const (
	producer id = iota
	full1
	full2
	full3
	light1
	light2
	liar1
	liar2
	places
)

var names = [places]string{"producer", "full1", "full2", "full3", "light1", "light2", "liar1", "liar2"}

// group is a set of nodes.
type group uint8

const (
	fulls    = group(1<<full1 | 1<<full2 | 1<<full3)
	lights   = group(1<<light1 | 1<<light2)
	liars    = group(1<<liar1 | 1<<liar2)
	everyone = ^group(0)
)

func (i id) alone() group     { return 1 << i }
func (g group) has(i id) bool { return g&i.alone() != 0 }
func (g group) count() int    { return bits.OnesCount8(uint8(g)) }

func (g group) all() iter.Seq[id] {
	return func(yield func(id) bool) {
		for rest := g; rest != 0; rest &= rest - 1 {
			if !yield(id(bits.TrailingZeros8(uint8(rest)))) {
				return
			}
		}
	}
}

func (g group) nth(n int) id {
	for range n {
		g &= g - 1
	}
	return id(bits.TrailingZeros8(uint8(g)))
}

type schedule struct {
	network
	cast    group
	members [places]member
	events  []event
}

type network struct {
	tick, window, deadline, retention, blockTime time.Duration
	luck                                         int // picks the peer that a node asks
}

// furtherWait is the wait that docs/security.md promises.
func (n *network) furtherWait() time.Duration {
	return min(max(3*n.window, 5*time.Second), (n.retention-n.window)/2)
}

// turnaround is how long a node may be working on a block with nothing amiss.
func (n *network) turnaround() time.Duration {
	return n.deadline + 2*n.window + n.furtherWait() + 8*time.Second
}

// member is how a node is started.
type member struct {
	joins            time.Duration
	archive          bool
	old              bool // it answers as the first release does
	peers, verifiers group
	quorum           int
}

type event struct {
	at, lasts time.Duration // a state that lasts 0 never ends
	who       id
	act       act
	whom      group
	by        time.Duration
	blocks    int
}

type act uint8

const (
	isOff    act = iota
	isFrozen     // its connections stay, and its steady clock runs on
	sleeps       // its steady clock stops
	isCutFrom
	clockIsOff
	isWiped
	addsPeer
	trustsHead

	// The rest are dishonest.
	offersHead
	offersFirst
	claimsLateStart
	vouchesForNothing

	// These also need the producer's key.
	signsInvalid
	withholds
	backdates
	postdates
	showsFarHeader
	showsFork
	showsInvalidFork
	acts
)

var verbs = [acts]string{
	"is-off", "is-frozen", "sleeps", "is-cut-from", "clock-is-off", "is-wiped", "adds-peer", "trusts-head",
	"offers-head", "offers-first", "claims-late-start", "vouches-for-nothing",
	"signs-invalid", "withholds", "backdates", "postdates", "shows-far-header", "shows-fork", "shows-invalid-fork",
}

func (e *event) holdsAt(now time.Duration) bool {
	return e.at <= now && (e.lasts == 0 || now < e.at+e.lasts)
}

func (s *schedule) clone() *schedule {
	c := *s
	c.events = slices.Clone(s.events)
	return &c
}

// setting is one "key=value" of a line of text. Zero values are left out.
type setting struct {
	key   string
	value any // a pointer
}

func (n *network) settings() []setting {
	return []setting{{"tick", &n.tick}, {"window", &n.window}, {"deadline", &n.deadline}, {"retention", &n.retention}, {"block", &n.blockTime}, {"luck", &n.luck}}
}

func (m *member) settings() []setting {
	return []setting{{"joins", &m.joins}, {"archive", &m.archive}, {"old", &m.old}, {"peers", &m.peers}, {"verifiers", &m.verifiers}, {"quorum", &m.quorum}}
}

func (e *event) settings() []setting {
	return []setting{{"whom", &e.whom}, {"by", &e.by}, {"blocks", &e.blocks}, {"for", &e.lasts}}
}

func seconds(d time.Duration) string { return fmt.Sprint(d.Seconds(), "s") }

func (s *schedule) String() string {
	text := "network" + format(s.settings())
	for i := range s.cast.all() {
		text += names[i] + format(s.members[i].settings())
	}
	for _, e := range s.events {
		text += seconds(e.at) + " " + names[e.who] + " " + verbs[e.act] + format(e.settings())
	}
	return text
}

func format(settings []setting) (line string) {
	for _, s := range settings {
		var text string
		switch value := s.value.(type) {
		case *time.Duration:
			text = seconds(*value)
		case *int:
			text = strconv.Itoa(*value)
		case *bool:
			text = strconv.FormatBool(*value)
		case *group:
			for i := range value.all() {
				text = strings.TrimPrefix(text+","+names[i], ",")
			}
		}
		if !slices.Contains([]string{"0s", "0", "false", ""}, text) {
			line += " " + s.key + "=" + text
		}
	}
	return line + "\n"
}

// parse reads what String writes. Lines that begin with # are comments.
func parse(text string) (*schedule, error) {
	s := &schedule{}
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 0 && words[0][0] != '#' {
			if err := s.parseLine(words); err != nil {
				return nil, fmt.Errorf("%q: %w", line, err)
			}
		}
	}
	return s, nil
}

func (s *schedule) parseLine(words []string) error {
	if words[0] == "network" {
		return fill(s.settings(), words[1:])
	}
	if i := slices.Index(names[:], words[0]); i >= 0 {
		s.cast |= id(i).alone()
		return fill(s.members[i].settings(), words[1:])
	}
	at, err := time.ParseDuration(words[0])
	if err != nil || len(words) < 3 || !slices.Contains(names[:], words[1]) || !slices.Contains(verbs[:], words[2]) {
		return fmt.Errorf("want a time, one of %v, and one of %v", names, verbs)
	}
	s.events = append(s.events, event{at: at, who: id(slices.Index(names[:], words[1])), act: act(slices.Index(verbs[:], words[2]))})
	return fill(s.events[len(s.events)-1].settings(), words[3:])
}

func fill(settings []setting, words []string) (err error) {
	for _, word := range words {
		key, text, _ := strings.Cut(word, "=")
		i := slices.IndexFunc(settings, func(s setting) bool { return s.key == key })
		if i < 0 {
			return fmt.Errorf("no setting %q", key)
		}
		switch value := settings[i].value.(type) {
		case *time.Duration:
			*value, err = time.ParseDuration(text)
		case *int:
			*value, err = strconv.Atoi(text)
		case *bool:
			*value, err = strconv.ParseBool(text)
		case *group:
			for name := range strings.SplitSeq(text, ",") {
				if !slices.Contains(names[:], name) {
					return fmt.Errorf("no node %q", name)
				}
				*value |= id(slices.Index(names[:], name)).alone()
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Package warnings keeps the ways in which a daemon is doing less than its job.
// Each is logged once, and then listed for as long as it lasts. Start at [New].
package warnings

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"time"
)

// Linger is how long an event stays listed after it last happened. It is also how
// long a condition must have been over before it is logged again.
const Linger = 10 * time.Minute

// Warning is one way of falling short.
type Warning struct {
	Code    string // stable, for programs
	Subject string // such as a chain's name; empty for the daemon as a whole
	Message string // what is wrong, and the way out
	Since   time.Time
}

type key struct{ code, subject string }

type entry struct {
	Warning
	lasting bool      // a condition that holds now
	shown   time.Time // an event is listed until then
	quiet   time.Time // it is not logged again before then
	count   int64     // as NoteGrowth last saw it
}

// Board holds a daemon's warnings, and is safe for concurrent use. Codes and
// subjects must come from a fixed set, and never from a peer.
type Board struct {
	log     *slog.Logger
	subject string
	*entries
}

type entries struct {
	mu  sync.Mutex
	all map[key]*entry
	// dropping is set if the log can tell that its lines are not arriving.
	dropping func() error
}

// New returns an empty board.
func New(log *slog.Logger) *Board {
	b := &Board{log: log, entries: &entries{all: map[key]*entry{}}}
	if lossy, ok := log.Handler().(interface{ Dropping() error }); ok {
		b.dropping = lossy.Dropping
	}
	return b
}

// About returns a view of the board whose warnings have a subject.
func (b *Board) About(subject string) *Board { return &Board{b.log, subject, b.entries} }

// Raise lists a condition until [Board.Clear]. The details go only to the log.
func (b *Board) Raise(code, message string, details ...any) { b.put(code, message, true, details) }

// Note lists an event, such as a refusal, for [Linger].
func (b *Board) Note(code, message string, details ...any) { b.put(code, message, false, details) }

// NoteGrowth calls [Board.Note] if a counter has grown since the last call.
func (b *Board) NoteGrowth(code string, count int64, message string) {
	b.mu.Lock()
	e := b.entry(code)
	grown := count > e.count
	e.count = max(e.count, count)
	b.mu.Unlock()
	if grown {
		b.Note(code, message)
	}
}

func (b *Board) entry(code string) *entry {
	e := b.all[key{code, b.subject}]
	if e == nil {
		e = &entry{Warning: Warning{Code: code, Subject: b.subject}}
		b.all[key{code, b.subject}] = e
	}
	return e
}

func (b *Board) put(code, message string, lasting bool, details []any) {
	now := time.Now()
	b.mu.Lock()
	e := b.entry(code)
	fresh := !e.lasting && !now.Before(e.quiet)
	if !e.listed(now) {
		e.Since = now
	}
	e.Message, e.lasting, e.quiet = message, e.lasting || lasting, now.Add(Linger)
	if !lasting {
		e.shown = e.quiet
	}
	b.mu.Unlock()
	if fresh {
		b.log.Warn(message, append([]any{"code", code}, details...)...)
	}
}

func (e *entry) listed(now time.Time) bool { return e.lasting || now.Before(e.shown) }

// Clear takes a warning off the list, if it is there.
func (b *Board) Clear(code string) {
	now := time.Now()
	b.mu.Lock()
	defer b.mu.Unlock()
	if e := b.all[key{code, b.subject}]; e != nil && e.listed(now) {
		e.lasting, e.shown, e.quiet = false, time.Time{}, now.Add(Linger)
	}
}

// List returns the warnings of all subjects, by subject and code.
func (b *Board) List() []Warning {
	if b.dropping != nil {
		whole := b.About("")
		if err := b.dropping(); err != nil {
			whole.Raise("log_dropped", "lines of its log are being dropped: "+err.Error())
		} else {
			whole.Clear("log_dropped")
		}
	}
	now := time.Now()
	b.mu.Lock()
	defer b.mu.Unlock()
	var list []Warning
	for _, e := range b.all {
		if e.listed(now) {
			list = append(list, e.Warning)
		}
	}
	slices.SortFunc(list, func(a, b Warning) int { return cmp.Or(cmp.Compare(a.Subject, b.Subject), cmp.Compare(a.Code, b.Code)) })
	return list
}

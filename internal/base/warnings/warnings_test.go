package warnings

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/internal/sim/bubble"
)

type watched struct {
	*Board
	t   *testing.T
	out strings.Builder
}

func watch(t *testing.T) *watched {
	w := &watched{t: t}
	w.Board = New(slog.New(slog.NewTextHandler(&w.out, nil)))
	return w
}

func (w *watched) want(lines int, listed string) {
	w.t.Helper()
	var got []string
	for _, warning := range w.List() {
		got = append(got, warning.Subject+"/"+warning.Code+": "+warning.Message)
	}
	if logged := strings.Count(w.out.String(), "level=WARN"); logged != lines || fmt.Sprint(got) != listed {
		w.t.Errorf("%d lines and %v, want %d and %s", logged, got, lines, listed)
	}
}

func TestConditionIsLoggedOnceEvenIfItFlaps(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		w := watch(t)
		w.Raise("full", "first")
		time.Sleep(2 * Linger)
		w.Raise("full", "second")
		w.want(1, "[/full: second]")
		w.Clear("full")
		w.want(1, "[]")
		w.Raise("full", "third")
		w.want(1, "[/full: third]")
		w.Clear("full")
		time.Sleep(Linger)
		w.Raise("full", "fourth")
		w.want(2, "[/full: fourth]")
	})
}

func TestEventLingersAfterItLastHappened(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		w, began := watch(t), time.Now()
		for range 5 {
			w.Note("refused", "no")
			w.About("main").Note("refused", "nor")
			time.Sleep(Linger - time.Second)
		}
		w.want(2, "[/refused: no main/refused: nor]")
		if since := w.List()[0].Since; !since.Equal(began) {
			t.Errorf("since %v, want %v", since, began)
		}
		time.Sleep(time.Second)
		w.want(2, "[]")
		w.NoteGrowth("refused", 0, "never")
		w.NoteGrowth("refused", 2, "again")
		w.NoteGrowth("refused", 2, "no more")
		w.want(3, "[/refused: again]")
	})
}

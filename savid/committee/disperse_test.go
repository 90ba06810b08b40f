package committee_test

import (
	"context"
	"errors"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/internal/sim/bubble"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func wantFailed(t *testing.T, failures committee.Failures, members ...int) {
	t.Helper()
	if got := slices.Sorted(maps.Keys(failures)); !slices.Equal(got, members) {
		t.Errorf("the failures are %q, want members %v", failures, members)
	}
}

func shortfall(t *testing.T, err error) *committee.ShortfallError {
	t.Helper()
	found, ok := errors.AsType[*committee.ShortfallError](err)
	if !ok {
		t.Fatalf("got %v, want a shortfall", err)
	}
	return found
}

func TestCertificateDoesNotWaitForTheSlowest(t *testing.T) {
	w := newWorld(7, 2)
	w.set(silent, 0, 3)
	// Only the certificate ends the wait: the client has all the patience.
	ctx, cancel := context.WithCancel(t.Context())
	upload := prepare(savid.ModeBytes, 3, randomData(500))
	var early *committee.Certificate
	upload.Certified = func(certificate *committee.Certificate) {
		early = certificate
		cancel()
	}
	dispersal, err := w.client.Disperse(ctx, upload)
	if err != nil || dispersal.Certificate != early || len(early.Signatures) != 5 {
		t.Fatalf("got %+v and %v, after the early certificate %+v", dispersal, err, early)
	}
	wantFailed(t, dispersal.Failures, 0, 3)
}

// These run on synctest's clock, so that the default periods take no real time.

func TestMembersThatComeBackAreRetried(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		for _, late := range [][]int{{0, 1, 2, 3, 4}, {6}} { // before the quorum, and in the grace period
			w := newWorld(7, 2)
			w.client.Timeout, w.client.Grace = 0, 0
			w.set(flaky, late...)
			wantFailed(t, w.disperse(t, savid.ModeBytes, randomData(500)).Failures)
		}
	})
}

func TestGracePeriodEnds(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		w := newWorld(7, 2)
		w.client.Grace = 0
		w.set(silent, 1)
		w.set(down, 2)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		dispersal, err := w.client.Disperse(ctx, prepare(savid.ModeBytes, 3, nil))
		if err != nil || ctx.Err() != nil {
			t.Fatalf("got %v, and of the caller's context %v", err, ctx.Err())
		}
		wantFailed(t, dispersal.Failures, 1, 2)
	})
}

func TestOneFaultTooMany(t *testing.T) {
	for kind, words := range map[fault]string{down: "down", silent: "no answer in time", corrupt: "wrong answer"} {
		bubble.Run(t, func(t *testing.T) {
			w := newWorld(7, 2)
			w.client.Timeout = 0
			w.set(kind, 1, 4, 6)
			upload := prepare(savid.ModeBytes, 3, randomData(500))
			upload.Certified = func(*committee.Certificate) { t.Error("there is a certificate") }
			_, err := w.client.Disperse(t.Context(), upload)
			wantError(t, err, nil, "got 4 of the 5 receipts needed: members 1, 4, 6: "+words)
			wantFailed(t, shortfall(t, err).Failures, 1, 4, 6)
		})
	}
}

func TestRefusalsAreNotRetried(t *testing.T) {
	w := newWorld(4, 1)
	w.caller = stranger
	_, err := w.client.Disperse(t.Context(), prepare(savid.ModeBytes, 2, nil))
	for member, failure := range shortfall(t, err).Failures {
		if w.calls[member] != 1 {
			t.Errorf("member %d was called %d times, and said: %v", member, w.calls[member], failure)
		}
	}
	wantError(t, err, nil, "is not among its dispersers")
}

func TestDisperseChecksItsInput(t *testing.T) {
	w := newWorld(4, 1)
	_, err := w.client.Disperse(t.Context(), prepare(savid.ModeBytes, 3, nil))
	wantError(t, err, nil, "takes only 2")
	mixed := prepare(savid.ModeBytes, 2, nil)
	mixed.Commitments = prepare(savid.ModeBytes, 2, []byte{1}).Commitments
	_, err = w.client.Disperse(t.Context(), mixed)
	wantError(t, err, nil, "not those of the matrix")
	w.set(silent, 0, 1)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = w.client.Disperse(ctx, prepare(savid.ModeBytes, 2, nil))
	wantError(t, err, context.Canceled, "")
}

func TestFailuresNameEveryMember(t *testing.T) {
	failures := committee.Failures{40: errDown}
	for m := range 12 {
		failures[m+3] = errDown
	}
	for m, cause := range []string{"a", "b", "c", "d", "e"} {
		failures[20+m] = errors.New(cause)
	}
	if got, want := failures.String(), "members 3-14, 40: down; member 20: a; member 21: b; member 22: c; members 23, 24: other causes"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWindowBoundsChunksAndOutlastsTheSlowest(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		w := newWorld(16, 5)
		committee.SetSmallWindow(&w.client, 1)
		w.set(silent, 0, 1, 2, 3, 4)
		wantFailed(t, w.disperse(t, savid.ModeBlinded, randomData(500)).Failures, 0, 1, 2, 3, 4)

		w.heal()
		for m := range 16 {
			w.set(silent, m)
		}
		_, err := w.client.Disperse(t.Context(), prepare(savid.ModeBytes, 6, nil))
		if wantError(t, err, nil, "its turn had not come"); len(w.calls) != 7 {
			t.Errorf("%d chunks were under way at once, want t + k/3 = 7", len(w.calls))
		}
	})
}

package committee_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/internal/sim/bubble"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// The paper's availability: t signers do their worst, and no one else helps.
func TestAnyCertificateYieldsTheData(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 4))
	for range 16 {
		bubble.Run(t, func(t *testing.T) {
			n := 1 + random.IntN(14)
			w, mode := newWorld(n, random.IntN((n+1)/2)), savid.ModeBytes
			if w.committee.Columns() > 1 && random.IntN(2) == 0 {
				mode = savid.ModeBlinded
			}
			data, faults := randomData(random.IntN(2000)), w.committee.Faults()
			w.set(down, random.Perm(n)[:faults]...) // these never get a chunk, and never come back
			certificate := w.disperse(t, mode, data).Certificate
			signers := must(w.committee.Signers(certificate))
			slices.Sort(signers)
			for _, position := range random.Perm(len(signers))[:faults] {
				w.set(fault(1+random.IntN(int(faultKinds)-1)), signers[position])
			}
			w.client.Timeout, w.client.Hedge = 0, 0
			w.retrieve(t, certificate, data)
		})
	}
}

func TestEveryFaultAmongTheFirstAsked(t *testing.T) {
	w, data := newWorld(10, 3), randomData(2000)
	w.set(corrupt, 7, 8, 9)
	certificate := w.disperse(t, savid.ModeBytes, data).Certificate
	for kind := down; kind < faultKinds; kind++ {
		bubble.Run(t, func(t *testing.T) {
			w.heal()
			w.set(kind, 0, 1, 2)
			w.set(down, 7, 8, 9)
			w.client.Timeout, w.client.Hedge = 0, 0
			if sources := w.retrieve(t, certificate, data).Sources; kind != flaky && slices.Min(sources) != 3 {
				t.Errorf("with fault %d, the chunks came from %v", kind, sources)
			}
		})
	}
}

func TestRetrieveAsksForLittleMoreThanK(t *testing.T) {
	w, data := newWorld(40, 4), randomData(2000)
	certificate := w.disperse(t, savid.ModeBytes, data).Certificate
	var last [2]int
	w.client.Progress = func(done, total int) { last = [2]int{done, total} }
	if w.retrieve(t, certificate, data); w.asked > 34 || last != [2]int{32, 32} {
		t.Errorf("asked for %d chunks with k = 32, and the last progress was %v", w.asked, last)
	}
}

func TestHundredsOfSlowMembersCostFewRounds(t *testing.T) {
	for _, kind := range []fault{silent, dawdling} {
		bubble.Run(t, func(t *testing.T) {
			w, upload := newWorld(401, 200), prepare(savid.ModeBytes, 1, []byte("x"))
			f := forge(upload, 200)
			must(w.send(200, f))
			certificate := certifyClaim(w.committee, f.offer.Commitment, f.offer.Expiry, w.keys[:201]...)
			for m := range 200 {
				w.set(kind, m)
			}
			w.client.Timeout, w.client.Hedge = 0, 0 // two members after two would take 45 s or more, and time out
			w.retrieve(t, certificate, []byte("x"))
		})
	}
}

func TestMatrixThatIsNoByteStringIsRetrieved(t *testing.T) {
	// Raw entries, one with a first byte, are passed off as a matrix in mode bytes.
	entries := make([]byte, 6*savid.EntrySize)
	entries[3*savid.EntrySize] = 1
	w, raw := newWorld(7, 2), prepare(savid.ModeRaw, 3, entries)
	shape := savid.Shape{Columns: 3, Size: 6 * savid.PackedSize}
	certificate := &committee.Certificate{Commitment: savid.Sum(shape, raw.Commitments.Bytes()), Expiry: raw.Expiry.Unix()}
	for member := range 7 {
		f := forge(raw, member)
		f.offer.Shape, f.offer.Commitment = shape, certificate.Commitment
		certificate.Signatures = append(certificate.Signatures, must(w.send(member, f)))
	}
	if err := w.committee.Verify(certificate, certificate.Commitment, time.Now()); err != nil {
		t.Fatal(err)
	}
	for _, liars := range [][]int{nil, {0, 1}, {0, 1, 2, 3}} {
		w.set(corrupt, liars...)
		matrix := must(w.client.Retrieve(t.Context(), certificate)).Matrix
		var got []byte
		for _, column := range must(matrix.Chunks([]int{0, 1, 2})) {
			got = append(got, column.Entries...)
		}
		_, err := matrix.Bytes()
		if !bytes.Equal(got, entries) || !reflect.DeepEqual(err, &savid.NotBytesError{Row: 1, Column: 1}) {
			t.Errorf("without members %v: the matrix is %x, and the error %v", liars, got, err)
		}
	}
}

func TestRetrieveFailures(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		w := newWorld(7, 2)
		certificate := w.disperse(t, savid.ModeBytes, randomData(500)).Certificate
		w.client.Timeout, w.client.Hedge = 0, 0
		w.set(corrupt, 0, 1)
		w.set(down, 2, 3)
		w.set(silent, 4)
		_, err := w.client.Retrieve(t.Context(), certificate)
		wantError(t, err, nil, "got 2 of the 3 chunks needed")
		wantFailed(t, shortfall(t, err).Failures, 0, 1, 2, 3, 4)

		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		_, err = w.client.Retrieve(ctx, certificate)
		wantError(t, err, context.Canceled, "")

		certificate.Signatures = certificate.Signatures[1:]
		_, err = w.client.Retrieve(t.Context(), certificate)
		wantError(t, err, committee.ErrInvalid, "4 signatures")
	})
}

func TestExpiredDataIsGoneOnlyIfMembersSaySo(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		w, data := newWorld(4, 1), randomData(100)
		first := w.disperse(t, savid.ModeBytes, data).Certificate
		time.Sleep(30 * time.Minute) // on synctest's clock
		w.disperse(t, savid.ModeBytes, data)
		time.Sleep(45 * time.Minute)
		w.retrieve(t, first, data) // expired, but the second dispersal keeps it alive

		w.set(down, 0, 1, 2, 3)
		if _, err := w.client.Retrieve(t.Context(), first); errors.Is(err, committee.ErrExpired) || shortfall(t, err).Got != 0 {
			t.Errorf("members that are down gave: %v", err)
		}
		w.heal()
		time.Sleep(time.Hour)
		_, err := w.client.Retrieve(t.Context(), first)
		wantError(t, err, committee.ErrExpired, "have dropped the data")
	})
}

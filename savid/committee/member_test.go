package committee_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/colonnade-da/colonnade/internal/sim/bubble"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func TestDishonestDisperserGetsNoReceipt(t *testing.T) {
	const member = 5
	w, data := newWorld(7, 2), randomData(3000)
	plain, blinded := prepare(savid.ModeBytes, 3, data), prepare(savid.ModeBlinded, 3, data)
	edited := func(edit func(*forged)) forged {
		f := forge(plain, member)
		edit(&f)
		return f
	}
	for name, test := range map[string]struct {
		forged
		words string
	}{
		"one changed entry":          {edited(func(f *forged) { f.entries[40] ^= 1 }), "are not chunk 5"},
		"a chunk of another matrix":  {edited(func(f *forged) { f.entries = forge(prepare(savid.ModeBytes, 3, make([]byte, 3000)), member).entries }), "are not chunk 5"},
		"another's chunk as its own": {edited(func(f *forged) { f.entries = forge(plain, 4).entries }), "are not chunk 5"},
		"another member's chunk":     {forge(plain, 4), "its own is chunk 5"},
		"a blinded chunk unshifted":  {forge(blinded, member), "its own is chunk 8"},
		"a larger k":                 {forge(prepare(savid.ModeBytes, 4, data), member), "takes only 3"},
		"a smaller k":                {forge(prepare(savid.ModeBytes, 2, data), member), "takes only 3"},
		"an entry beyond the field":  {edited(func(f *forged) { f.entries[0] = 0xff }), "are not chunk 5"},
		"commitments of another C":   {edited(func(f *forged) { f.offer.Commitment[0]++ }), "do not hash"},
		"another size than C binds":  {edited(func(f *forged) { f.offer.Shape.Size-- }), "do not hash"},
		"an unknown mode":            {edited(func(f *forged) { f.offer.Shape.Mode = 3 }), "unknown codec mode"},
		"a negative size":            {edited(func(f *forged) { f.offer.Shape.Size = -1 }), "size must be"},
		"too much data":              {edited(func(f *forged) { f.offer.Shape.Size = committee.MaxSize + 1 }), "limit of 4 GiB"},
		"too large a chunk":          {edited(func(f *forged) { f.offer.Shape.Size = 2 << 30 }), "limit of 512 MiB"},
		"an expiry in the past":      {edited(func(f *forged) { f.offer.Expiry = time.Now().Unix() }), "has passed"},
		"too long an expiry":         {edited(func(f *forged) { f.offer.Expiry += 24 * 3600 }), "further off than the 1d"},
		"commitments that are no points": {edited(func(f *forged) {
			clear(f.commitments)
			f.offer.Commitment = savid.Sum(f.offer.Shape, f.commitments)
		}), "column commitments"},
	} {
		t.Run(name, func(t *testing.T) {
			receipt, err := w.send(member, test.forged)
			wantError(t, err, committee.ErrRejected, test.words)
			if _, held := w.storage[member].chunks.Load(test.offer.Commitment); held || receipt != (committee.Signature{}) {
				t.Errorf("stored: %v, receipt: %x", held, receipt)
			}
		})
	}
	_, err := w.send(member, edited(func(f *forged) { f.entries = f.entries[1:] }))
	wantError(t, err, io.ErrUnexpectedEOF, "receive the chunk")
	if _, err := w.send(member, forge(plain, member)); err != nil {
		t.Errorf("the unedited chunk: %v", err)
	}
}

func TestAMemberForPublicDataRefusesBlinding(t *testing.T) {
	w := newWorld(4, 1)
	policy := committee.Policy{Dispersers: []committee.Address{disperser}, RefuseBlinded: true, MaxExpiry: 24 * time.Hour}
	w.members[0] = must(committee.NewMember(w.committee, w.keys[0], policy, new(memory)))
	_, err := w.send(0, forge(prepare(savid.ModeBlinded, 2, []byte("x")), 2))
	wantError(t, err, committee.ErrRejected, "no blinded data")
	if _, err := w.send(0, forge(prepare(savid.ModeBytes, 2, []byte("x")), 0)); err != nil {
		t.Error(err)
	}
}

func TestOneDispersersStalledUploadsHoldUpNoOther(t *testing.T) {
	bubble.Run(t, func(t *testing.T) {
		w := newWorld(3, 1)
		policy := committee.Policy{Dispersers: []committee.Address{disperser, stranger}, MaxExpiry: 24 * time.Hour}
		w.members[0] = must(committee.NewMember(w.committee, w.keys[0], policy, new(memory)))
		small := forge(prepare(savid.ModeBytes, 1, []byte("x")), 0)
		huge := small.offer
		huge.Shape.Size = committee.MaxChunkSize * 3 / 4
		never, _ := io.Pipe()
		ctx, cancel := context.WithCancel(t.Context())
		defer func() { cancel(); _ = never.Close() }()
		for range 3 {
			go func() { _, _ = w.members[0].Store(ctx, stranger, huge, never) }()
		}
		synctest.Wait()
		if _, err := w.send(0, small); err != nil { // or the test fails by deadlock
			t.Error(err)
		}
	})
}

func TestTrailingZerosChangeTheCommitment(t *testing.T) {
	w, seen := newWorld(4, 1), map[savid.Commitment]bool{}
	for _, data := range [][]byte{{}, {0}, {7}, {7, 0}, {7, 0, 0}, append([]byte{7}, make([]byte, 61)...)} {
		certificate := w.disperse(t, savid.ModeBytes, data).Certificate
		if w.retrieve(t, certificate, data); seen[certificate.Commitment] {
			t.Errorf("%x has the commitment of a shorter file", data)
		}
		seen[certificate.Commitment] = true
	}
}

type brokenStorage struct {
	memory
	roomErr, putErr error
}

func (b *brokenStorage) CheckRoom(committee.Record) error           { return b.roomErr }
func (b *brokenStorage) Put(committee.Record, []byte, []byte) error { return b.putErr }

func TestNoReceiptWithoutStorage(t *testing.T) {
	c, keys := fixedCommittee(1, 0)
	f := forge(prepare(savid.ModeBytes, 1, nil), 0)
	unread, errDisk := iotest.ErrReader(errors.New("the body was read")), errors.New("the disk failed")
	for _, test := range []struct {
		storage *brokenStorage
		caller  committee.Address
		body    io.Reader
		want    error
	}{
		{&brokenStorage{}, stranger, unread, committee.ErrDenied},
		{&brokenStorage{}, committee.Address{}, unread, committee.ErrDenied},
		{&brokenStorage{roomErr: committee.ErrNoRoom}, disperser, unread, committee.ErrNoRoom},
		{&brokenStorage{putErr: errDisk}, disperser, bytes.NewReader(append(f.commitments, f.entries...)), errDisk},
	} {
		policy := committee.Policy{Dispersers: []committee.Address{disperser, {}}, MaxExpiry: 2 * time.Hour}
		receipt, err := must(committee.NewMember(c, keys[0], policy, test.storage)).Store(t.Context(), test.caller, f.offer, test.body)
		if wantError(t, err, test.want, ""); receipt != (committee.Signature{}) {
			t.Errorf("there is a receipt despite %v", err)
		}
	}
	_, err := committee.NewMember(c, fixedKey(99), committee.Policy{}, new(memory))
	wantError(t, err, nil, "no member of this committee")
}

func TestWhoIsServed(t *testing.T) {
	otherMember := fixedKey(2).Address()
	for _, test := range []struct {
		readers        []committee.Address
		mode           savid.Mode
		served, denied []committee.Address
	}{
		{nil, savid.ModeBytes, []committee.Address{disperser, stranger, {}}, nil},
		{nil, savid.ModeBlinded, []committee.Address{disperser}, []committee.Address{otherMember, reader, {}}},
		{[]committee.Address{reader}, savid.ModeBytes, []committee.Address{disperser, reader}, []committee.Address{stranger, {}}},
		{[]committee.Address{reader, {}}, savid.ModeBlinded, []committee.Address{disperser, reader}, []committee.Address{otherMember, {}}},
	} {
		w := newWorld(4, 1, test.readers...)
		commitment := w.disperse(t, test.mode, []byte("secret")).Certificate.Commitment
		for _, part := range []committee.Part{committee.PartCommitments, committee.PartEntries} {
			for i, caller := range append(test.served, test.denied...) {
				_, content, err := w.members[0].Fetch(caller, commitment, part)
				if served := i < len(test.served); served != (content != nil) || served == errors.Is(err, committee.ErrDenied) {
					t.Errorf("readers %v, mode %d, caller %s: served is %v, and the error %v", test.readers, test.mode, caller, !served, err)
				}
			}
		}
	}
}

// held returns a part of what every member has, cut into units.
func (w *world) held(commitment savid.Commitment, part committee.Part, unit int) (units []string) {
	for _, storage := range w.storage {
		_, content, _ := storage.Open(commitment, part)
		for all := must(io.ReadAll(content)); len(all) > 0; all = all[unit:] {
			units = append(units, string(all[:unit]))
		}
	}
	return units
}

func TestBlindingHidesTheData(t *testing.T) {
	zeros := make([]byte, 2*4096*savid.PackedSize+1) // three stripes in the one data column
	for name, data := range map[string][]byte{"zeros": zeros, "random": randomData(1000)} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(4, 1)
			// What no member may see: zero, the identity, the plain columns, and the other dispersal.
			forbidden := map[string]bool{string(make([]byte, 32)): true, "\xc0" + string(make([]byte, 47)): true}
			for range 2 {
				certificate := w.disperse(t, savid.ModeBlinded, data).Certificate
				for _, column := range must(w.retrieve(t, certificate, data).Matrix.Chunks([]int{0, 1})) {
					for at := 0; at < len(column.Entries); at += savid.EntrySize {
						forbidden[string(column.Entries[at:at+savid.EntrySize])] = true
					}
				}
				seen := append(w.held(certificate.Commitment, committee.PartEntries, 32), w.held(certificate.Commitment, committee.PartCommitments, 48)...)
				for _, unit := range seen {
					if forbidden[unit] {
						t.Fatalf("a member holds %x", unit)
					}
				}
				for _, unit := range seen {
					forbidden[unit] = true
				}
			}
		})
	}
	w := newWorld(3, 1)
	_, err := w.client.Disperse(t.Context(), prepare(savid.ModeBlinded, 2, nil))
	wantError(t, err, nil, "blinding needs n - 2t >= 2")
}

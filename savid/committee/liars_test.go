package committee_test

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/internal/sim/bubble"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// These tests run on synctest's clock, with the client's defaults.

// A script is how a member answers for one part.
type script struct {
	claim   int64         // as the data's size, if not 0
	delay   time.Duration // before the shape
	pace    time.Duration // before every 4 KiB
	junk    bool          // in place of the content
	held    int           // so many bytes at the end never come
	hangsUp bool          // at that point, and else waits for ever
}

const everything = 1 << 40

// A stage is a transport whose members play scripts. All signers hold their chunks.
type stage struct {
	committee.Transport // for Store, which nobody calls
	committee           *committee.Committee
	certificate         *committee.Certificate
	upload              committee.Upload
	data                []byte

	play       func(member int, part committee.Part) script
	asked      atomic.Int64 // for entries
	open, peak atomic.Int64 // the bytes of answers that have not ended
}

// newStage needs no bubble. The first q members are the signers.
func newStage(n, faults, size int) *stage {
	s := &stage{data: randomData(size)}
	var keys []*committee.Key
	s.committee, keys = fixedCommittee(n, faults)
	s.upload = prepare(savid.ModeBytes, s.committee.Columns(), s.data)
	s.certificate = certifyClaim(s.committee, s.upload.Commitments.Commitment(), s.upload.Expiry.Unix(), keys[:s.committee.Quorum()]...)
	return s
}

func sleep(ctx context.Context, d time.Duration) error {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (s *stage) Fetch(ctx context.Context, member int, _ savid.Commitment, part committee.Part, read func(savid.Shape, io.Reader) error) error {
	play, shape := s.play(member, part), s.upload.Matrix.Shape()
	if part == committee.PartEntries {
		s.asked.Add(1)
	}
	if err := sleep(ctx, play.delay); err != nil {
		return err
	}
	if play.claim != 0 {
		shape.Size = play.claim
	}
	size, content := shape.CommitmentsSize(), s.upload.Commitments.Bytes()
	if part == committee.PartEntries {
		if size = shape.ChunkSize(); !play.junk {
			content = must(s.upload.Matrix.Chunks([]int{member}))[0].Entries
		}
	}
	sent := 0
	defer func() { s.open.Add(-int64(sent)) }()
	return read(shape, readerFunc(func(p []byte) (int, error) {
		n := min(len(p), size-play.held-sent)
		if n <= 0 {
			if !play.hangsUp {
				<-ctx.Done()
			}
			return 0, errDown
		}
		if play.pace > 0 {
			n = min(n, 4<<10)
		}
		if err := sleep(ctx, play.pace); err != nil {
			return 0, err
		}
		if !play.junk {
			copy(p[:n], content[sent:])
		}
		sent += n
		s.peak.Store(max(s.peak.Load(), s.open.Add(int64(n))))
		return n, nil
	}))
}

// retrieve returns how long it took on the synthetic clock.
func (s *stage) retrieve(t *testing.T) (took time.Duration) {
	t.Helper()
	s.asked.Store(0)
	s.peak.Store(0)
	bubble.Run(t, func(t *testing.T) {
		began := time.Now()
		retrieval, err := (&committee.Client{Committee: s.committee, Transport: s}).Retrieve(t.Context(), s.certificate)
		if took = time.Since(began); err != nil || !bytes.Equal(must(retrieval.Matrix.Bytes()), s.data) {
			t.Errorf("after %v: %.300v, or other data", took, err)
		}
	})
	return took
}

// withLiars has the given signers lie about one part. Only the other signers help.
func (s *stage) withLiars(liars []int, about committee.Part, lie script) {
	s.play = func(member int, part committee.Part) script {
		switch {
		case member >= s.committee.Quorum():
			return script{delay: 24 * time.Hour}
		case part == about && slices.Contains(liars, member):
			return lie
		}
		return script{delay: 20 * time.Millisecond}
	}
}

func TestNoClaimAboutTheShapeDefeatsARetrieval(t *testing.T) {
	s := newStage(1024, 507, 3000)
	for name, lie := range map[string]script{
		"4 GiB but for the last byte": {claim: committee.MaxSize, junk: true, held: 1},
		"4 GiB at the slowest rate":   {claim: committee.MaxSize, junk: true, pace: 250 * time.Millisecond},
		"4 GiB and no byte":           {claim: committee.MaxSize, junk: true, held: everything},
		"the true shape, slowly":      {junk: true, pace: 3 * time.Second},
	} {
		s.withLiars(convert.Count(507), committee.PartCommitments, lie)
		if took := s.retrieve(t); took > time.Minute {
			t.Errorf("against %s, it took %v", name, took)
		}
	}
}

func TestAClaimedShapeGetsNoMemory(t *testing.T) {
	s := newStage(142, 66, 3000)
	s.withLiars(convert.Count(66), committee.PartCommitments, script{claim: committee.MaxSize, junk: true, held: 1})
	honest := s.play
	s.play = func(member int, part committee.Part) script { // so that all liars are asked
		play := honest(member, part)
		if !play.junk && part == committee.PartCommitments {
			play.delay += 20 * time.Second
		}
		return play
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	s.retrieve(t)
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 25<<20 || s.peak.Load() < 100e6 {
		t.Errorf("it allocated %d bytes, where the liars sent %d", allocated, s.peak.Load())
	}
}

func TestNoWayOfSendingChunksDefeatsARetrieval(t *testing.T) {
	s := newStage(128, 63, 140_000)
	for name, lie := range map[string]script{
		"all but the last byte":   {junk: true, held: 1},
		"no byte":                 {junk: true, held: everything},
		"a trickle":               {junk: true, pace: 10 * time.Second},
		"junk like a slow link":   {junk: true, pace: 500 * time.Millisecond},
		"junk at once":            {junk: true},
		"hanging up after a wait": {junk: true, delay: 450 * time.Millisecond, held: 1, hangsUp: true},
	} {
		for _, liars := range [][]int{convert.Count(63), rand.New(rand.NewPCG(1, 2)).Perm(65)[:63]} {
			s.withLiars(liars, committee.PartEntries, lie)
			if took := s.retrieve(t); took > 15*time.Minute {
				t.Errorf("against %s, it took %v", name, took)
			}
		}
	}
}

func TestUnfinishedChunksHoldBoundedMemory(t *testing.T) {
	s := newStage(201, 100, 1<<20)
	s.withLiars(convert.Count(100), committee.PartEntries, script{junk: true, pace: time.Millisecond, held: 1})
	liars := s.play
	s.play = func(member int, part committee.Part) script { // so that all liars are asked
		play := liars(member, part)
		if !play.junk && part == committee.PartEntries {
			play.delay += 25 * time.Second
		}
		return play
	}
	if s.retrieve(t); s.peak.Load() > 60<<20 {
		t.Errorf("it held %d bytes at once for 1 MiB of data", s.peak.Load())
	}
}

func TestQuickJunkMakesNoHonestMemberLookSlow(t *testing.T) {
	s := newStage(100, 30, 40_000)
	const needed = 40 + 40/16
	for _, honest := range []time.Duration{200 * time.Millisecond, 900 * time.Millisecond, 3 * time.Second} {
		asked := map[int]int64{}
		for _, liars := range []int{0, 1, 6} {
			s.play = func(member int, part committee.Part) script {
				if member < liars && part == committee.PartEntries {
					return script{junk: true, delay: time.Duration(member) * honest / 6}
				}
				return script{delay: honest}
			}
			s.retrieve(t)
			asked[liars] = s.asked.Load()
		}
		if asked[1] > asked[0]+4 || asked[6] > asked[0]+16 || asked[0] > needed*3/2 {
			t.Errorf("with honest members that take %v, by the number of liars, it asked %v", honest, asked)
		}
	}
}

// Commitments of over 64 KiB take 170 MB of data. Zeros are quick to commit to, and
// the retrieval ends at the first chunk.
func TestLongCommitmentsAreFetchedOnceTheShapeIsKnown(t *testing.T) {
	// A quick answer shows the shape by its hash, and slow ones by t + 1 who agree.
	for _, pace := range []time.Duration{0, time.Second / 4} {
		bubble.Run(t, func(t *testing.T) {
			members, keys := fixedCommittee(10, 3)
			shape := savid.Shape{Columns: 4, Size: 800 << 20}
			encoded := bytes.Repeat(append([]byte{0xc0}, make([]byte, 47)...), shape.CommitmentsSize()/48)
			certificate := certifyClaim(members, savid.Sum(shape, encoded), time.Now().Add(time.Hour).Unix(), keys[:7]...)
			client := committee.Client{Committee: members, Transport: onlyCommitments{shape: shape, encoded: encoded, pace: pace}}
			_, err := client.Retrieve(t.Context(), certificate)
			wantError(t, err, nil, "got 0 of the 4 chunks")
			client.MaxSize = shape.Size - 1
			_, err = client.Retrieve(t.Context(), certificate)
			wantError(t, err, committee.ErrTooLarge, "it has 838860800 bytes")
		})
	}
}

// onlyCommitments holds no chunks. Its first three members agree on a false shape.
type onlyCommitments struct {
	committee.Transport
	shape   savid.Shape
	encoded []byte
	pace    time.Duration
}

func (o onlyCommitments) Fetch(ctx context.Context, member int, _ savid.Commitment, part committee.Part, read func(savid.Shape, io.Reader) error) error {
	if part == committee.PartEntries {
		return committee.ErrNotHeld
	}
	if member < 3 {
		o.shape.Size /= 2
	}
	body := bytes.NewReader(o.encoded)
	return read(o.shape, readerFunc(func(p []byte) (int, error) {
		if err := sleep(ctx, o.pace); err != nil {
			return 0, err
		}
		return body.Read(p[:min(len(p), 8<<10)])
	}))
}

func TestARetrievalThatNobodyHelpsEnds(t *testing.T) {
	s := newStage(40, 13, 3000)
	for _, about := range []committee.Part{committee.PartCommitments, committee.PartEntries} {
		s.withLiars(convert.Count(27), about, script{claim: committee.MaxSize, junk: true, pace: time.Second, held: everything})
		bubble.Run(t, func(t *testing.T) {
			began := time.Now()
			_, err := (&committee.Client{Committee: s.committee, Transport: s}).Retrieve(t.Context(), s.certificate)
			if failures := shortfall(t, err).Failures; len(failures) != 40 || time.Since(began) > 2*time.Minute {
				t.Errorf("after %v it names %d of the 40 members: %v", time.Since(began), len(failures), err)
			}
		})
	}
}

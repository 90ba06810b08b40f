package committee

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/flow"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	firstRetry   = 100 * time.Millisecond
	slowestRetry = time.Second
	// Chunks of up to smallWindow bytes in all may always be in memory at once.
	smallWindow = 128 << 20
	largeBatch  = 32 << 20
	// sendBuffers is about how far ahead of the link a transport reads a body.
	sendBuffers = 512 << 10
)

// Upload is what a disperser sends.
type Upload struct {
	// Matrix must have [Committee.Columns] columns. Of a blinded one, no member
	// gets a plain column.
	Matrix *savid.Matrix
	// Commitments are what Matrix.Commit returned.
	Commitments *savid.Commitments
	// Expiry is until when the members are to keep their chunks.
	Expiry time.Time
	// Certified, if set, gets the certificate at the quorum, before the grace period.
	Certified func(*Certificate)
}

// Dispersal is the outcome of [Client.Disperse].
type Dispersal struct {
	// Certificate has the first q receipts.
	Certificate *Certificate
	// Failures has the members that gave none, even in the grace period.
	Failures Failures
}

// Disperse sends every member its chunk. It has the certificate as soon as a
// quorum has signed, and returns when the others have too or the grace period is
// over. Without a quorum it fails with a [*ShortfallError].
func (c *Client) Disperse(ctx context.Context, upload Upload) (*Dispersal, error) {
	shape := upload.Matrix.Shape()
	if err := cmp.Or(c.checkTransport(), c.Committee.CheckShape(shape)); err != nil {
		return nil, err
	}
	if upload.Commitments.Shape() != shape {
		return nil, errors.New("the commitments are not those of the matrix")
	}
	d := &dispersing{
		client: c, link: c.links().Up, upload: upload, receipts: map[int]receipt{}, failures: Failures{},
		// Rounded up, so that the promise lasts at least as long as asked.
		offer:    Offer{Commitment: upload.Commitments.Commitment(), Shape: shape, Expiry: upload.Expiry.Add(time.Second - 1).Unix()},
		outcomes: make(chan outcome, c.Committee.Size()),
	}
	sending, stop := c.limit(ctx, time.Now(), bodySize(shape))
	err := d.run(sending)
	stop()
	d.senders.Wait()
	for len(d.outcomes) > 0 {
		d.note(<-d.outcomes)
	}
	for member := d.started; member < c.Committee.Size(); member++ {
		d.failures[member] = errNotReached
	}
	if d.certificate != nil {
		return &Dispersal{d.certificate, d.failures}, nil
	}
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	return nil, &ShortfallError{len(d.receipts), c.Committee.Quorum(), d.failures, "receipts"}
}

// dispersing is the state of one Disperse, owned by the calling goroutine.
type dispersing struct {
	client *Client
	link   *flow.Link
	upload Upload
	offer  Offer

	senders  sync.WaitGroup
	outcomes chan outcome
	started  int          // members get their turn in order
	queued   atomic.Int64 // of those, how many wait for the link

	receipts    map[int]receipt
	failures    Failures
	certificate *Certificate
}

type outcome struct {
	member  int
	receipt receipt
	err     error
}

// run returns when there is nothing more to wait for.
func (d *dispersing) run(ctx context.Context) error {
	committee, began := d.client.Committee, time.Now()
	// All chunks together can be many times the data, so they are encoded in batches.
	// Memory holds one batch and t more chunks, so t slow members cannot delay the next batch.
	affordable := cmp.Or(d.client.smallWindow, smallWindow) / d.offer.Shape.ChunkSize()
	batch := max(2, committee.Columns()/3, affordable-committee.Faults())
	d.client.report(0, committee.Quorum())
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var grace context.Context // nil until the outcome is settled
	for len(d.receipts)+len(d.failures) < committee.Size() {
		waiting, sending := committee.Size()-d.started, d.started-len(d.receipts)-len(d.failures)
		if count := min(waiting, committee.Faults()+batch-sending); count > 0 && count >= min(waiting, batch) {
			if err := d.start(ctx, count); err != nil {
				return err
			}
		}
		select {
		case outcome := <-d.outcomes:
			if d.note(outcome); grace != nil && outcome.err == nil {
				flow.Credit(grace, bodySize(d.offer.Shape))
			}
		case <-ctx.Done():
			return nil
		}
		if grace == nil && (d.certificate != nil || len(d.failures) > committee.Faults()) {
			wait, lead := d.grace(time.Since(began))
			var deadline *flow.Deadline
			grace, deadline = flow.AfterFunc(context.WithoutCancel(ctx), wait, lead, stop)
			defer deadline.Stop()
		}
	}
	return nil
}

// grace returns how long to wait for more receipts once the outcome is settled. Each
// further receipt extends the wait, to at most lead from the time that it arrives.
func (d *dispersing) grace(took time.Duration) (wait, lead time.Duration) {
	committee := d.client.Committee
	switch {
	case d.certificate == nil: // a moment more, and the error blames only the right members
		return minimumGrace, 0
	case d.client.Grace != 0:
		return d.client.Grace, 0
	}
	// Members that were kept waiting for the link get twice the time that others took.
	wait = max(minimumGrace, took/2, 2*took*time.Duration(d.queued.Load())/time.Duration(committee.Quorum()))
	return wait, wait
}

// start encodes the next members' chunks, in one pass, and sends them off.
func (d *dispersing) start(ctx context.Context, count int) error {
	if d.started > 0 && count*d.offer.Shape.ChunkSize() > largeBatch {
		// Left to its pace, the collector would free the last batch only once this one is allocated.
		runtime.GC()
	}
	indices := make([]int, count)
	for i := range indices {
		indices[i] = d.client.Committee.chunkIndex(d.started+i, d.offer.Shape.Mode)
	}
	chunks, err := d.upload.Matrix.Chunks(indices)
	// In random order, so that faulty members cannot take the link's first places.
	for _, i := range rand.Perm(len(chunks)) {
		member, chunk, turn := d.started+i, chunks[i], d.queue(ctx)
		d.senders.Go(func() {
			receipt, err := d.send(ctx, member, chunk, turn)
			d.outcomes <- outcome{member, receipt, err}
		})
	}
	d.started += len(chunks)
	return err
}

func (d *dispersing) queue(ctx context.Context) *flow.Transfer {
	d.queued.Add(1)
	return d.link.Queue(ctx, flow.Spec{Size: bodySize(d.offer.Shape), Step: sendBuffers, Greets: true, Stream: true})
}

// send tries until the member signs or refuses, or has been failing too long.
func (d *dispersing) send(ctx context.Context, member int, chunk savid.Chunk, turn *flow.Transfer) (receipt, error) {
	var failure error
	var giveUp time.Time
	for delay := firstRetry; ; delay, turn = min(2*delay, slowestRetry), d.queue(ctx) {
		signed, err := d.store(ctx, member, chunk, turn)
		if err == nil || errors.Is(err, errWrongAnswer) {
			return signed, err
		}
		if deadline, set := ctx.Deadline(); ctx.Err() != nil || set && time.Now().After(deadline) {
			return receipt{}, cmp.Or(failure, unfinished(turn)) // an earlier cause says more than "cancelled"
		}
		if failure = err; giveUp.IsZero() {
			giveUp = time.Now().Add(cmp.Or(d.client.Timeout, retryPeriod))
		}
		if final(err) || time.Now().After(giveUp) || pause(ctx, delay) != nil {
			return receipt{}, failure
		}
	}
}

// store waits for its turn on the link, and makes one attempt.
func (d *dispersing) store(ctx context.Context, member int, chunk savid.Chunk, turn *flow.Transfer) (receipt, error) {
	defer turn.End()
	err := turn.Wait(ctx)
	if d.queued.Add(-1); err != nil {
		return receipt{}, err
	}
	offer := d.offer
	offer.Index = chunk.Index
	body := io.MultiReader(bytes.NewReader(d.upload.Commitments.Bytes()), bytes.NewReader(chunk.Entries))
	receipt, err := d.client.obtainReceipt(ctx, member, offer, io.TeeReader(body, meter(func(bytes int) {
		turn.Moved(bytes)
		flow.Credit(ctx, bytes)
	})))
	if err == nil {
		turn.Acknowledge(strconv.Itoa(member))
	}
	return receipt, err
}

// meter is told the length of all that is written to it.
type meter func(bytes int)

func (m meter) Write(p []byte) (int, error) {
	m(len(p))
	return len(p), nil
}

func (d *dispersing) note(o outcome) {
	if o.err != nil {
		d.failures[o.member] = o.err
		return
	}
	d.receipts[o.member] = o.receipt
	if d.certificate != nil {
		return
	}
	committee := d.client.Committee
	d.client.report(len(d.receipts), committee.Quorum())
	if len(d.receipts) == committee.Quorum() {
		d.certificate = committee.certify(d.offer, d.receipts)
		if d.upload.Certified != nil {
			d.upload.Certified(d.certificate)
		}
	}
}

package committee

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/savid"
)

const (
	firstRetry   = 100 * time.Millisecond
	slowestRetry = time.Second
	// smallWindow is how many bytes of chunks are not worth holding back.
	smallWindow = 128 << 20
	largeBatch  = 32 << 20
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
	if err := c.Committee.CheckShape(shape); err != nil {
		return nil, err
	}
	if upload.Commitments.Shape() != shape {
		return nil, errors.New("the commitments are not those of the matrix")
	}
	d := &dispersing{
		client: c, upload: upload, receipts: map[int]Signature{}, failures: Failures{},
		// Rounded up, so that the promise lasts at least as long as asked.
		offer:    Offer{Commitment: upload.Commitments.Commitment(), Shape: shape, Expiry: upload.Expiry.Add(time.Second - 1).Unix()},
		outcomes: make(chan outcome, c.Committee.Size()),
	}
	sending, stop := context.WithTimeout(ctx, c.timeout(shape))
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

var errNotReached = errors.New("its turn had not come")

// dispersing is the state of one Disperse, owned by the calling goroutine.
type dispersing struct {
	client *Client
	upload Upload
	offer  Offer

	senders  sync.WaitGroup
	outcomes chan outcome
	started  int // members get their turn in order

	receipts    map[int]Signature
	failures    Failures
	certificate *Certificate
}

type outcome struct {
	member  int
	receipt Signature
	err     error
}

// run returns when there is nothing more to wait for.
func (d *dispersing) run(ctx context.Context) error {
	committee, began := d.client.Committee, time.Now()
	// All chunks together can be many times the data, so only a window of them is
	// in memory. It is t wider than a batch, so the slowest t cannot hold it up.
	affordable := cmp.Or(d.client.smallWindow, smallWindow) / d.offer.Shape.ChunkSize()
	batch := max(2, committee.Columns()/3, affordable-committee.Faults())
	d.client.report(0, committee.Quorum())
	var over <-chan time.Time
	for len(d.receipts)+len(d.failures) < committee.Size() {
		waiting, sending := committee.Size()-d.started, d.started-len(d.receipts)-len(d.failures)
		if count := min(waiting, committee.Faults()+batch-sending); count > 0 && count >= min(waiting, batch) {
			if err := d.start(ctx, count); err != nil {
				return err
			}
		}
		select {
		case outcome := <-d.outcomes:
			d.note(outcome)
		case <-over:
			return nil
		case <-ctx.Done():
			return nil
		}
		switch {
		case over != nil:
		case d.certificate != nil:
			over = time.After(cmp.Or(d.client.Grace, max(minimumGrace, time.Since(began)/2)))
		case len(d.failures) > committee.Faults():
			// There can be no quorum. A moment more, and the error blames only the right members.
			over = time.After(minimumGrace)
		}
	}
	return nil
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
	for _, chunk := range chunks {
		member := d.started
		d.started++
		d.senders.Go(func() {
			receipt, err := d.send(ctx, member, chunk)
			d.outcomes <- outcome{member, receipt, err}
		})
	}
	return err
}

// send tries until the member signs or refuses, or has been failing too long.
func (d *dispersing) send(ctx context.Context, member int, chunk savid.Chunk) (Signature, error) {
	offer, failure := d.offer, errSilent
	offer.Index = chunk.Index
	var giveUp time.Time
	for delay := firstRetry; ; delay = min(2*delay, slowestRetry) {
		body := io.MultiReader(bytes.NewReader(d.upload.Commitments.Bytes()), bytes.NewReader(chunk.Entries))
		receipt, err := d.client.Transport.Store(ctx, member, offer, body)
		if err == nil {
			return receipt, d.checkReceipt(member, receipt)
		}
		if deadline, _ := ctx.Deadline(); ctx.Err() != nil || time.Now().After(deadline) {
			return Signature{}, failure // an earlier cause says more than "cancelled"
		}
		if failure = err; giveUp.IsZero() {
			giveUp = time.Now().Add(cmp.Or(d.client.Timeout, retryPeriod))
		}
		if final(err) || time.Now().After(giveUp) || pause(ctx, delay) != nil {
			return Signature{}, failure
		}
	}
}

func (d *dispersing) checkReceipt(member int, receipt Signature) error {
	committee := d.client.Committee
	signer, err := receipt.signer(committee.Claim(d.offer.Commitment, d.offer.Expiry))
	if err != nil || signer != committee.members[member] {
		return fmt.Errorf("%w: the receipt is not its signature of this claim", errWrongAnswer)
	}
	return nil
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
		d.certificate = &Certificate{d.offer.Commitment, d.offer.Expiry, committee.byAddress(d.receipts)}
		if d.upload.Certified != nil {
			d.upload.Certified(d.certificate)
		}
	}
}

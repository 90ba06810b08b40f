package committee

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/savid"
)

const (
	// clockDrift is how far a disperser's clock may be ahead of a member's.
	clockDrift = time.Minute
	// receivingLimit bounds the chunks that a member has in memory, unchecked. One
	// disperser gets a share, so that its slow uploads hold up no other.
	receivingShare = MaxChunkSize
	receivingLimit = 2 * receivingShare
)

// Record describes a stored chunk.
type Record struct {
	Commitment savid.Commitment
	Shape      savid.Shape
	Expiry     int64 // in Unix seconds
	Disperser  Address
}

// Storage keeps one member's chunks. Its methods are called concurrently.
type Storage interface {
	// CheckRoom fails with [ErrNoRoom] if Put would, to spare the upload.
	CheckRoom(Record) error
	// Put returns once the chunk would survive a power cut. If it holds the chunk
	// already, it keeps the later expiry and the earlier disperser.
	Put(record Record, commitments, entries []byte) error
	// Open fails with [ErrNotHeld] for an unknown commitment. So does its reader,
	// rather than return other bytes than Put was given.
	Open(savid.Commitment, Part) (Record, io.Reader, error)
}

// SharedStorage is a [Storage] that remembers every disperser of a chunk, so that each
// of them may read it. With any other Storage, only the first disperser has that right.
type SharedStorage interface {
	// Dispersers returns the disperser of every Put of a chunk that it holds.
	Dispersers(savid.Commitment) ([]Address, error)
}

// A timekeeper is a [Storage] that does not trust the wall clock to end its promises.
type timekeeper interface {
	// ProvenTime returns a time that has surely come. The member serves every chunk
	// that expires later.
	ProvenTime() time.Time
}

// Policy says whom a member works for.
type Policy struct {
	// Dispersers are all that may store.
	Dispersers []Address
	// Readers may fetch any chunk, as may the dispersers that stored it. If
	// there are none, anyone may fetch what is not blinded.
	Readers []Address
	// RefuseBlinded is for a committee whose certificates are to mean that the data
	// is public, since a certificate does not show whether it is blinded.
	RefuseBlinded bool
	// MaxExpiry is the longest that the member promises to keep a chunk.
	MaxExpiry time.Duration
}

// Member is the storage node's side of the protocol. It is safe for concurrent use.
type Member struct {
	committee *Committee
	number    int
	key       *Key
	policy    Policy
	storage   Storage
	receiving *semaphore.Weighted
	shares    map[Address]*semaphore.Weighted // of receiving, by disperser
}

// NewMember returns the member of the committee that has this key.
func NewMember(committee *Committee, key *Key, policy Policy, storage Storage) (*Member, error) {
	number, known := committee.numbers[key.Address()]
	if !known {
		return nil, fmt.Errorf("the key of %s belongs to no member of this committee", key.Address())
	}
	if committee.Scheme() == SchemeBLS && committee.keys[number] != key.blsSecret().Public() {
		return nil, fmt.Errorf("members[%d].bls_key: it is not the BLS key of %s, so somebody else could sign in this member's name", number, key.Address())
	}
	shares := map[Address]*semaphore.Weighted{}
	for _, disperser := range policy.Dispersers {
		shares[disperser] = semaphore.NewWeighted(receivingShare)
	}
	return &Member{committee, number, key, policy, storage, semaphore.NewWeighted(receivingLimit), shares}, nil
}

func names(list []Address, caller Address) bool {
	return caller != (Address{}) && slices.Contains(list, caller)
}

// Authorize fails with [ErrDenied] unless the caller may store. Store checks
// this too; a server calls it to turn strangers away before they say anything.
func (m *Member) Authorize(caller Address) error {
	if caller == (Address{}) || m.shares[caller] == nil {
		return fmt.Errorf("%w: %s is not among its dispersers", ErrDenied, caller)
	}
	return nil
}

// Store checks a chunk, stores it and only then signs for it. It reads the body,
// the column commitments and then the entries, only if the offer is acceptable.
// The transport vouches for the caller's address.
func (m *Member) Store(ctx context.Context, caller Address, offer Offer, body io.Reader) (Signature, error) {
	if err := m.keep(ctx, SchemeECDSA, caller, offer, body); err != nil {
		return Signature{}, err
	}
	return m.key.sign(m.committee.Claim(offer.Commitment, offer.Expiry)), nil
}

// StoreBLS is [Member.Store] for a member of a BLS committee.
func (m *Member) StoreBLS(ctx context.Context, caller Address, offer Offer, body io.Reader) (BLSSignature, error) {
	if err := m.keep(ctx, SchemeBLS, caller, offer, body); err != nil {
		return BLSSignature{}, err
	}
	claim := m.committee.Claim(offer.Commitment, offer.Expiry)
	return m.key.blsSecret().Sign(claim[:]).Bytes(), nil
}

// keep returns nil once the member may sign for the offer.
func (m *Member) keep(ctx context.Context, scheme Scheme, caller Address, offer Offer, body io.Reader) error {
	if own := m.committee.Scheme(); scheme != own {
		return fmt.Errorf("%w: it signs with %s, not %s", ErrRejected, own, scheme)
	}
	if err := m.Authorize(caller); err != nil {
		return err
	}
	if err := m.checkOffer(offer); err != nil {
		return fmt.Errorf("%w: %w", ErrRejected, err)
	}
	record := Record{offer.Commitment, offer.Shape, offer.Expiry, caller}
	if err := m.storage.CheckRoom(record); err != nil {
		return err
	}
	split, size := offer.Shape.CommitmentsSize(), int64(bodySize(offer.Shape))
	weight := min(size, receivingShare)
	for _, room := range []*semaphore.Weighted{m.shares[caller], m.receiving} {
		if err := room.Acquire(ctx, weight); err != nil {
			return err
		}
		defer room.Release(weight)
	}
	received := make([]byte, size)
	if _, err := io.ReadFull(body, received); err != nil {
		return fmt.Errorf("receive the chunk: %w", err)
	}
	if err := checkChunk(offer, received[:split], received[split:]); err != nil {
		return fmt.Errorf("%w: %w", ErrRejected, err)
	}
	return m.storage.Put(record, received[:split], received[split:])
}

func bodySize(shape savid.Shape) int { return shape.CommitmentsSize() + shape.ChunkSize() }

func (m *Member) checkOffer(offer Offer) error {
	if err := m.committee.CheckShape(offer.Shape); err != nil {
		return err
	}
	switch own, now := m.committee.chunkIndex(m.number, offer.Shape.Mode), time.Now(); {
	case m.policy.RefuseBlinded && offer.Shape.Mode == savid.ModeBlinded:
		return errors.New("it takes no blinded data")
	case offer.Index != own:
		return fmt.Errorf("it was offered chunk %d, and its own is chunk %d", offer.Index, own)
	case expired(offer.Expiry, now):
		return fmt.Errorf("the expiry %s has passed", formatExpiry(offer.Expiry))
	case offer.Expiry > now.Add(m.policy.MaxExpiry).Add(clockDrift).Unix():
		return fmt.Errorf("the expiry is further off than the %s for which it keeps data", units.Duration(m.policy.MaxExpiry))
	}
	return nil
}

func checkChunk(offer Offer, encoded, entries []byte) error {
	commitments, err := savid.ParseCommitments(offer.Shape, offer.Commitment, encoded)
	if err != nil {
		return err
	}
	bad, err := commitments.Check([]savid.Chunk{{Index: offer.Index, Entries: entries}})
	if len(bad) > 0 {
		return fmt.Errorf("the entries are not chunk %d of the committed matrix", offer.Index)
	}
	return err
}

// Fetch returns a part of what the member holds, if the caller may have it.
func (m *Member) Fetch(caller Address, commitment savid.Commitment, part Part) (savid.Shape, io.Reader, error) {
	record, content, err := m.storage.Open(commitment, part)
	if err == nil && expired(record.Expiry, m.provenTime()) {
		err = ErrNotHeld
	}
	if err == nil {
		err = m.checkReader(caller, record)
	}
	if err != nil {
		return savid.Shape{}, nil, err
	}
	return record.Shape, content, nil
}

func (m *Member) provenTime() time.Time {
	if keeper, ok := m.storage.(timekeeper); ok {
		return keeper.ProvenTime()
	}
	return time.Now()
}

func (m *Member) checkReader(caller Address, record Record) (err error) {
	blinded := record.Shape.Mode == savid.ModeBlinded
	if !blinded && len(m.policy.Readers) == 0 || names(m.policy.Readers, caller) {
		return nil
	}
	// Whoever has sent the chunk learns nothing from getting it back.
	dispersers := []Address{record.Disperser}
	if shared, ok := m.storage.(SharedStorage); ok {
		dispersers, err = shared.Dispersers(record.Commitment)
	}
	switch {
	case err != nil || names(dispersers, caller):
		return err
	case blinded:
		return fmt.Errorf("%w: blinded data goes only to its disperser and to named readers", ErrDenied)
	}
	return fmt.Errorf("%w: it serves only its named readers", ErrDenied)
}

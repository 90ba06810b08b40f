package committee

import (
	"context"
	"errors"
	"io"

	"github.com/colonnade-da/colonnade/savid"
)

// A member's refusals. They are final: a client tries again only after other errors.
var (
	// ErrDenied says that the member does not store for, or serve, this caller.
	ErrDenied = errors.New("denied")
	// ErrRejected says that an offer or its chunk is wrong.
	ErrRejected = errors.New("rejected")
	// ErrNoRoom says that the member's quota or disk is full.
	ErrNoRoom = errors.New("no room")
	// ErrNotHeld says that the member never had the chunk, or has it no more.
	ErrNotHeld = errors.New("not held")
)

// Offer asks a member to keep a chunk.
type Offer struct {
	Commitment savid.Commitment
	Shape      savid.Shape
	Index      int   // of the chunk
	Expiry     int64 // in Unix seconds
}

// Part is one of the two things that a member holds of a matrix.
type Part int

const (
	// PartCommitments is the column commitments, the same at every member.
	PartCommitments Part = iota + 1
	// PartEntries is the member's own chunk.
	PartEntries
)

// Transport carries a client's calls to [Member.Store] and [Member.Fetch] of the
// member with a given number. It proves the caller's address to the member and,
// for blinding to mean anything, authenticates the member and encrypts.
//
// Its methods are called concurrently, return soon after their context ends,
// and keep a member's refusal recognizable to [errors.Is]. The client checks
// all that they return.
type Transport interface {
	// Store sends an offer and its body: the column commitments, then the entries.
	Store(ctx context.Context, member int, offer Offer, body io.Reader) (Signature, error)
	// Fetch calls read once the member has begun to answer, and returns its error.
	Fetch(ctx context.Context, member int, commitment savid.Commitment, part Part, read func(savid.Shape, io.Reader) error) error
}

// BLSTransport is a Transport that can also disperse to a BLS committee.
type BLSTransport interface {
	Transport
	// StoreBLS is Store, to [Member.StoreBLS].
	StoreBLS(ctx context.Context, member int, offer Offer, body io.Reader) (BLSSignature, error)
}

// errWrongAnswer marks what no honest member sends.
var errWrongAnswer = errors.New("wrong answer")

// final reports whether asking again is pointless.
func final(err error) bool {
	return errors.Is(err, ErrDenied) || errors.Is(err, ErrRejected) || errors.Is(err, ErrNoRoom) ||
		errors.Is(err, ErrNotHeld) || errors.Is(err, errWrongAnswer)
}

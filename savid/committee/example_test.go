package committee_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"sync"
	"time"

	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// memory is a Storage that is good for an example: it would not survive a power cut.
type memory struct{ chunks sync.Map }

type stored struct {
	record committee.Record
	parts  map[committee.Part][]byte
}

func (*memory) CheckRoom(committee.Record) error { return nil }

func (m *memory) Put(record committee.Record, commitments, entries []byte) error {
	if old, ok := m.chunks.Load(record.Commitment); ok {
		record.Expiry, record.Disperser = max(record.Expiry, old.(stored).record.Expiry), old.(stored).record.Disperser
	}
	m.chunks.Store(record.Commitment, stored{record, map[committee.Part][]byte{committee.PartCommitments: commitments, committee.PartEntries: entries}})
	return nil
}

func (m *memory) Open(commitment savid.Commitment, part committee.Part) (committee.Record, io.Reader, error) {
	found, ok := m.chunks.Load(commitment)
	if !ok {
		return committee.Record{}, nil, committee.ErrNotHeld
	}
	return found.(stored).record, bytes.NewReader(found.(stored).parts[part]), nil
}

// direct is a Transport to members in the same process.
type direct struct {
	caller  committee.Address
	members []*committee.Member
}

func (d direct) Store(ctx context.Context, member int, offer committee.Offer, body io.Reader) (committee.Signature, error) {
	return d.members[member].Store(ctx, d.caller, offer, body)
}

func (d direct) Fetch(_ context.Context, member int, commitment savid.Commitment, part committee.Part, read func(savid.Shape, io.Reader) error) error {
	shape, content, err := d.members[member].Fetch(d.caller, commitment, part)
	if err != nil {
		return err
	}
	return read(shape, content)
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func Example() {
	// Four members, one of which may be faulty, store for one disperser.
	var keys []*committee.Key
	var addresses []committee.Address
	for range 4 {
		key := must(committee.GenerateKey())
		keys, addresses = append(keys, key), append(addresses, key.Address())
	}
	members := must(committee.New(1, addresses))
	transport := direct{caller: must(committee.GenerateKey()).Address()}
	policy := committee.Policy{Dispersers: []committee.Address{transport.caller}, MaxExpiry: 24 * time.Hour}
	for _, key := range keys {
		transport.members = append(transport.members, must(committee.NewMember(members, key, policy, new(memory))))
	}
	ctx, client := context.Background(), committee.Client{Committee: members, Transport: transport}

	// Disperse.
	matrix := must(savid.NewMatrix(savid.ModeBlinded, members.Columns(), []byte("a batch of transactions")))
	commitments := must(matrix.Commit(nil))
	upload := committee.Upload{Matrix: matrix, Commitments: commitments, Expiry: time.Now().Add(time.Hour)}
	certificate := must(client.Disperse(ctx, upload)).Certificate
	fmt.Println(len(certificate.Signatures), "signatures")

	// Verify.
	fmt.Println("error:", members.Verify(certificate, commitments.Commitment(), time.Now()))

	// Retrieve.
	fmt.Printf("%s\n", must(must(client.Retrieve(ctx, certificate)).Matrix.Bytes()))

	// Output:
	// 3 signatures
	// error: <nil>
	// a batch of transactions
}

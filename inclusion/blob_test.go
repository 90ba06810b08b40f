package inclusion

import (
	"bytes"
	"crypto/ed25519"
	"os"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/convert"
	"github.com/colonnade-da/colonnade/savid"
)

var (
	producer = ed25519.NewKeyFromSeed(make([]byte, 32))
	blobs    = [][]byte{noise(100), {}, noise(3000), noise(1)}
)

func network() *chain.Network { return must(chain.LoadNetwork("testdata/v1/network.json")) }

func sealBlock(key ed25519.PrivateKey) *chain.Block {
	c := network().Chains[0]
	draft := must(c.NewDraft(nil, must(c.Opening())))
	for _, blob := range blobs {
		must(draft.AddBlob("rollup", blob))
	}
	header, data := draft.Finish(time.UnixMilli(1))
	return must(chain.Seal(header, data, key))
}

func proveBlob(block *chain.Block, record int) *Blob {
	columns := map[int]savid.Chunk{}
	for _, chunk := range must(block.Matrix.Chunks(convert.Count(block.Header.Chunks()))) {
		columns[chunk.Index] = chunk
	}
	proof := must(ProveBlob(block.Header.BlobID(record, blobs[record]), block.Header, block.Commitments, columns))
	return must(ParseBlob(must(proof.File())))
}

func TestEveryBlobIsProved(t *testing.T) {
	block := sealBlock(producer)
	for record, blob := range blobs {
		included, err := proveBlob(block, record).Check(network())
		if err != nil || !bytes.Equal(included.Data, blob) || included.Namespace != "rollup" || included.Chain.Name != "main" {
			t.Errorf("record %d gave %d bytes in %q, with the error %v", record, len(included.Data), included.Namespace, err)
		}
	}
}

func TestEveryChangeToABlobsProofIsNoticed(t *testing.T) {
	block := sealBlock(producer)
	for name, change := range map[string]func(*Blob){
		"a stranger's signature": func(b *Blob) { b.Header = b.Header.Signed(ed25519.NewKeyFromSeed(noise(32))) },
		"a changed header":       func(b *Blob) { b.Header.Time++ },
		"another network":        func(b *Blob) { b.Header.Chain[31]++; b.Header = b.Header.Signed(producer) },
		"too large a block":      func(b *Blob) { b.Header.Size = 1 << 63; b.Header = b.Header.Signed(producer) },
		"fewer records":          func(b *Blob) { b.Header.Records = 2; b.Header = b.Header.Signed(producer) },
		"a record past the end":  func(b *Blob) { b.Header.Records, b.ID.Record = 1<<31, 1<<30; b.Header = b.Header.Signed(producer) },
		"another chain's id":     func(b *Blob) { b.ID.Chain[0]++ },
		"another height":         func(b *Blob) { b.ID.Height++ },
		"another record":         func(b *Blob) { b.ID.Record++ },
		"another hash":           func(b *Blob) { b.ID.Digest[0]++ },
		"changed commitments":    func(b *Blob) { b.commitments[5]++ },
		"a changed entry":        func(b *Blob) { b.columns[0].Entries[31]++ },
		"a short column":         func(b *Blob) { b.columns[0].Entries = b.columns[0].Entries[32:] },
		"a column too few":       func(b *Blob) { b.columns = b.columns[:len(b.columns)-1] },
		"a column twice":         func(b *Blob) { b.columns = append(b.columns, b.columns[0]) },
		"a negative index":       func(b *Blob) { b.columns[0].Index = -1 },
		"swapped columns":        func(b *Blob) { b.columns[3].Index, b.columns[4].Index = b.columns[4].Index, b.columns[3].Index },
	} {
		proof := proveBlob(block, 2)
		change(proof)
		if _, err := proof.Check(network()); err == nil {
			t.Errorf("it passed with %s", name)
		}
	}
}

func TestVersion1Blob(t *testing.T) {
	file := must(os.ReadFile("testdata/v1/blob.proof"))
	if included, err := must(ParseBlob(file)).Check(network()); err != nil || !bytes.Equal(included.Data, blobs[0]) {
		t.Errorf("it gives %x, with the error %v", included.Data, err)
	}
	if again := must(proveBlob(sealBlock(producer), 0).File()); !bytes.Equal(again, file) {
		t.Errorf("it is now written as %s", again)
	}
}

func FuzzBlob(f *testing.F) {
	f.Add(must(os.ReadFile("testdata/v1/blob.proof")))
	n := network()
	f.Fuzz(func(t *testing.T, file []byte) {
		proof, err := ParseBlob(file)
		if err != nil {
			return
		}
		if included, err := proof.Check(n); err == nil && !bytes.Equal(included.Data, blobs[proof.ID.Record]) {
			t.Fatalf("it proves %x as record %d", included.Data, proof.ID.Record)
		}
	})
}

package chain_test

import (
	"bytes"
	"reflect"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
)

var sampleRecords = []chain.Record{
	{Transaction: &ledger.Transaction{0: 1, ledger.TransactionSize - 1: 2}, End: 3, Root: chain.Hash{4}},
	{Blob: &chain.Extent{}},
	{Blob: &chain.Extent{Namespace: "a\x00", Start: 1, Length: 2}, End: 3, Root: chain.Hash{31: 4}},
	{Blob: &chain.Extent{Namespace: strings.Repeat("\xff", chain.MaxNamespaceSize), Start: 1<<32 - 1, Length: 1<<32 - 1}},
}

func TestRecordHasOneEncoding(t *testing.T) {
	for _, record := range sampleRecords {
		encoded := record.Bytes()
		if got := must(chain.ParseRecord(encoded)); !reflect.DeepEqual(got, record) {
			t.Errorf("%+v came back as %+v", record, got)
		}
		for i := range encoded {
			for _, flip := range []byte{1, 3, 0x80} {
				changed := bytes.Clone(encoded)
				changed[i] ^= flip
				if got, err := chain.ParseRecord(changed); err == nil && !bytes.Equal(got.Bytes(), changed) {
					t.Errorf("%+v: byte %d is ignored", record, i)
				}
			}
		}
		for _, wrong := range [][]byte{nil, encoded[:chain.RecordSize-1], append(encoded, 0)} {
			if _, err := chain.ParseRecord(wrong); err == nil {
				t.Errorf("a record of %d bytes is accepted", len(wrong))
			}
		}
	}
}

func TestBlobIDNamesItsBlob(t *testing.T) {
	id := chain.Header{Chain: chain.Hash{1, 7: 8, 8: 9}, Height: 2}.BlobID(3, []byte("blob"))
	if !id.Matches([]byte("blob")) || id.Matches([]byte("blob\x00")) {
		t.Error("it matches the wrong blob")
	}
	text := string(must(id.MarshalText()))
	for spelling, good := range map[string]bool{
		text: true, text[2:]: true, " " + strings.ToUpper(text) + "\n": true,
		"": false, text[:len(text)-2]: false, text + "00": false, "02" + text[4:]: false, text[:10] + "zz": false,
	} {
		var got chain.BlobID
		if err := got.UnmarshalText([]byte(spelling)); (err == nil) != good || good && got != id {
			t.Errorf("%q: got %v, %v", spelling, got, err)
		}
	}
}

func FuzzParseRecord(f *testing.F) {
	for _, record := range sampleRecords {
		f.Add(record.Bytes())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := chain.ParseRecord(data); err == nil && (!bytes.Equal(r.Bytes(), data) || (r.Blob == nil) == (r.Transaction == nil)) {
			t.Fatalf("it reads as %+v", r)
		}
	})
}

func FuzzParseBlobID(f *testing.F) {
	f.Add(chain.BlobID{Height: 1}.Bytes())
	f.Add([]byte(chain.BlobID{Height: 1}.String()))
	f.Fuzz(func(t *testing.T, data []byte) {
		id, err := chain.ParseBlobID(data)
		if err == nil && !bytes.Equal(id.Bytes(), data) {
			t.Fatalf("it encodes back to %s", id)
		}
		if id.UnmarshalText(data) == nil && !strings.Contains(strings.ToLower(string(data)), id.String()[2:]) {
			t.Fatalf("as text, it reads as %s", id)
		}
	})
}

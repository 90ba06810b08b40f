package chain_test

import (
	"bytes"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
)

// fixture reads a file of hex, which may span lines.
func fixture(name string) []byte {
	return must(hexutil.Decode(string(bytes.Join(bytes.Fields(must(os.ReadFile("testdata/v1/"+name+".hex"))), nil))))
}

const fixtureBlob = "a blob that is longer than one entry of a matrix"

func fixtureBlock(c *chain.Chain) *chain.Block {
	draft := firstDraft(c)
	must(draft.AddBlob("notes", []byte(fixtureBlob)))
	if err := draft.AddTransaction(pay(c, 250, 0)); err != nil {
		panic(err)
	}
	must(draft.AddBlob("", []byte("!")))
	header, data := draft.Finish(time.UnixMilli(1_700_000_000_000))
	return must(chain.Seal(header, data, producer))
}

func TestVersion1IsStillWritten(t *testing.T) {
	c := mainChain()
	block := fixtureBlock(c)
	if !bytes.Equal(block.Header.Bytes(), fixture("header")) || !bytes.Equal(must(block.Matrix.Bytes()), fixture("block")) {
		t.Error("the same content gives another header or block")
	}
	if file := must(c.Network.File()); string(file) != networkText() {
		t.Errorf("the network file is written as %s", file)
	}
}

func TestVersion1IsStillRead(t *testing.T) {
	c, header, data := mainChain(), must(chain.ParseHeader(fixture("header"))), fixture("block")
	if err := c.Verify(header); err != nil {
		t.Error(err)
	}
	extent := must(chain.ParseRecord(data[:chain.RecordSize])).Blob
	blob := data[extent.Start:][:extent.Length]
	if extent.Namespace != "notes" || string(blob) != fixtureBlob {
		t.Errorf("the first blob is %q in %q", blob, extent.Namespace)
	}
	for name, test := range map[string]struct {
		got  fmt.Stringer
		want string
	}{
		"network id":   {c.Network.ID, "0xd84b8d390be263c9963e03432b2418dbfbddb2c356e6fd99f2dce1fbe30ff932"},
		"chain id":     {c.ID, "0xa0fd65c3b62a11c9b0d3037baec808c958bb8aa1253bbfce1e9fd2009d64acbf"},
		"opening root": {must(c.Opening()).Root(), "0x661bf51e316fca9adcbd036437ee55894fe63ddd070fc920cf1121d4378dbcf9"},
		"header hash":  {header.Hash(), "0xb909ed95203e8f00f8d8f6d0e6cf303771955076aef089c05e93702ac5d5a92a"},
		"blob id":      {header.BlobID(0, blob), "0x01a0fd65c3b62a11c9000000000000000100000000339038294fe5634a7acdd1fda71d1adedb501b77a8f355318d8f819163b7e0f0"},
	} {
		if test.got.String() != test.want {
			t.Errorf("the %s is %s, want %s", name, test.got, test.want)
		}
	}
}

package produce

import (
	"testing"

	"github.com/colonnade-da/colonnade/api"
)

// A home holds these two hashes. If they changed, a retry after an upgrade would be
// published again, or refused.
func TestTheHashesOfAnIdempotencyKeyStayTheSame(t *testing.T) {
	const key, content = "0x92382cffde899177fd9c4ef077143e6a59cf48413fe5fa4a241f19e574e6f543", "0x2daa749c33127dfbe0d63419d67012811130f8237d267797f8120bd04b73a6ad"
	b := newBatch("batch-17", []api.Submission{{Namespace: "rollup", Data: []byte("one")}, {Data: []byte("two")}})
	if b.Key.String() != key || b.Content.String() != content {
		t.Errorf("they are %s and %s", b.Key, b.Content)
	}
}

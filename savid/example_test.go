package savid_test

import (
	"fmt"
	"log"

	"github.com/colonnade-da/colonnade/savid"
)

// A sender codes a message into chunks. A receiver that knows only the shape
// and C checks any three of them, and decodes.
func Example() {
	matrix, err := savid.NewMatrix(savid.ModeBytes, 3, []byte("any three chunks bring this sentence back, and a wrong one is caught"))
	if err != nil {
		log.Fatal(err)
	}
	sent, err := matrix.Commit(nil)
	if err != nil {
		log.Fatal(err)
	}
	chunks, err := matrix.Chunks([]int{1, 6, 8, 11})
	if err != nil {
		log.Fatal(err)
	}
	chunks[3].Entries[31] ^= 1 // damaged on its way

	commitments, err := savid.ParseCommitments(matrix.Shape(), sent.Commitment(), sent.Bytes())
	if err != nil {
		log.Fatal(err)
	}
	bad, err := commitments.Check(chunks)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("bad positions:", bad)
	decoded, err := savid.Decode(commitments.Shape(), chunks[:3])
	if err != nil {
		log.Fatal(err)
	}
	data, err := decoded.Bytes()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(data))
	// Output:
	// bad positions: [3]
	// any three chunks bring this sentence back, and a wrong one is caught
}

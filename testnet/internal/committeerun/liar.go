package committeerun

import (
	"bytes"
	"io"

	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

type lie int

const (
	flipOneBit  lie = iota // of the chunk, with the true commitments
	forgeAll               // every byte of the commitments and of the chunk
	denyHolding            // despite its receipt
	breakOff               // halfway through
	kindsOfLies
)

// A liar has a member's key and chunks, and misuses them.
type liar struct {
	*committee.Member
	lie lie
}

func (l lie) corrupt(honest *committee.Member) committeenet.Handler { return liar{honest, l} }

func (l liar) Fetch(caller committee.Address, commitment savid.Commitment, part committee.Part) (savid.Shape, io.Reader, error) {
	shape, content, err := l.Member.Fetch(caller, commitment, part)
	if err != nil || l.lie == denyHolding {
		return shape, nil, committee.ErrNotHeld
	}
	answer, err := io.ReadAll(content)
	switch {
	case err != nil:
	case l.lie == flipOneBit && part == committee.PartEntries:
		answer[len(answer)-1] ^= 1
	case l.lie == forgeAll:
		for i := range answer {
			answer[i] = ^answer[i]
		}
	case l.lie == breakOff:
		answer = answer[:len(answer)/2]
	}
	return shape, bytes.NewReader(answer), err
}

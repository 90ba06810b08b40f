package headers

import (
	"errors"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/fraudproof"
)

func (in *Inbox) gossipedProof(data []byte) (relay bool, err error) {
	proof, err := fraudproof.Parse(data)
	if errors.Is(err, chain.ErrUnsupported) {
		in.noteUnsupported()
		return false, nil
	} else if err != nil {
		return false, err
	}
	lowest, err := in.hearProof(proof)
	return lowest && in.mayRelay(in.proofRelays), err
}

// hearProof takes in a peer's proof, and reports whether it is the lowest yet.
// An error means that the peer lied.
func (in *Inbox) hearProof(proof *fraudproof.Proof) (lowest bool, err error) {
	header := proof.Header()
	if header.Chain != in.records.Chain.ID {
		return false, errors.New("it sent a fraud proof about another chain")
	}
	if in.deaf || in.records.Convicted(header.Height) {
		return false, nil
	}
	fraud, err := proof.Check(in.records.Chain.Network)
	if err != nil {
		return false, errors.Join(errors.New("its fraud proof does not hold"), err)
	}
	lowest = in.records.Convict(proof, fraud)
	_, err = in.Admit([]chain.Header{header}, 0)
	return lowest, err
}

// Convict stores a fraud proof that this node has built, and gossips it.
func (in *Inbox) Convict(proof *fraudproof.Proof) error {
	if in.records.Convicted(proof.Header().Height) {
		return nil
	}
	fraud, err := proof.Check(in.records.Chain.Network) // peers drop a node whose proof fails
	if err == nil && in.records.Convict(proof, fraud) {
		in.relayProof(proof)
	}
	return err
}

func (in *Inbox) relayProof(proof *fraudproof.Proof) {
	if in.mayRelay(in.proofRelays) {
		in.gossip(in.fraudTopic, proof.Bytes())
	}
}

package model

// situation is something that schedules must bring about, or the properties
// would hold for want of a test.
type situation uint8

const (
	pruned situation = iota
	startedLate
	skippedAbsence
	skippedOnWord
	stuckByRight
	sampledAgain
	passedOverNamed
	onlyWaited
	convicted
	fooled
	acceptedFork
	signedWithWrongClock
	situationCount
)

var situationNames = [situationCount]string{
	pruned:               "a node prunes",
	startedLate:          "a new node starts after block 1",
	skippedAbsence:       "a node skips blocks of its absence",
	skippedOnWord:        "a node skips on its operator's word",
	stuckByRight:         "a node of an honest network may not go on",
	sampledAgain:         "a light node samples a stale block again",
	passedOverNamed:      "a light node passes over a silent named node",
	onlyWaited:           "a node only sits out a wait",
	convicted:            "the producer is convicted",
	fooled:               "a light node without an honest full node accepts an invalid block",
	acceptedFork:         "a node without an honest full node accepts a fork",
	signedWithWrongClock: "the producer signs while its clock is wrong",
}

type situations uint32

func (s *situations) note(one situation) { *s |= 1 << one }

package deployment

import (
	"fmt"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/internal/committee/committeefile"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// What only the contracts can judge is tested in interop/contracts.

func ofECDSA(t *testing.T, n, faults int) (Deployment, error) {
	t.Helper()
	members := make([]committeefile.Member, n)
	for m := range members {
		members[m].Address = committee.Address{18: byte((m + 1) >> 8), 19: byte(m + 1)}
	}
	file, err := committeefile.New(committee.SchemeECDSA, faults, members)
	if err != nil {
		t.Fatal(err)
	}
	return Of(file)
}

func TestECDSAArgumentsAreTheFaultsAndTheAddresses(t *testing.T) {
	got, err := ofECDSA(t, 3, 1)
	if want := fmt.Sprintf("0x"+strings.Repeat("%064x", 6), 1, 64, 3, 1, 2, 3); err != nil || got.Arguments.String() != want || len(got.Enroll) > 0 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAnECDSACommitteeThatCannotBeDeployedIsRefused(t *testing.T) {
	if _, err := ofECDSA(t, 640, 0); err != nil {
		t.Error(err)
	}
	if _, err := ofECDSA(t, 641, 0); err == nil || !strings.Contains(err.Error(), "at most 640") {
		t.Errorf("got %v", err)
	}
}

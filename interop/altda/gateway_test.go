package altda

import (
	"net/http"
	"testing"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
)

func startGateway(t *testing.T, committee binaries.Committee, flags ...string) string {
	t.Helper()
	args := []string{"gateway", "--committee", committee.File, "--key", committee.DisperserKey, "--api", "127.0.0.1:0"}
	return binaries.Start(t, "savid", append(args, flags...)...).Await(t, `http://\S+`)
}

func TestGateway(t *testing.T) {
	committee := binaries.StartCommittee(t, 4, 1)
	open, guarded := startGateway(t, committee), startGateway(t, committee, "--api-token", token, "--blind")
	commitment := put(t, open, []byte("a batch"))

	t.Run("put and get", func(t *testing.T) { roundTrip(t, open, open) })
	t.Run("a URL that ends in a slash", func(t *testing.T) { roundTrip(t, open+"/", open+"/") })
	t.Run("blinded, with the token as password, and read through another gateway", func(t *testing.T) {
		roundTrip(t, withPassword(guarded, token), open)
		roundTrip(t, open, withPassword(guarded, token))
		wantTokenRequired(t, guarded, commitment)
	})
	t.Run("keccak", func(t *testing.T) { wantKeccakRefused(t, open) })
	t.Run("a forged certificate is not found", func(t *testing.T) {
		for _, at := range []int{3, 42, len(commitment) - 2} { // in C, the expiry and a signature
			wantNotFound(t, open, flipped(commitment, at))
		}
	})
	t.Run("data out of reach is not reported missing", func(t *testing.T) {
		committee.Members[0].Stop()
		roundTrip(t, open, open)
		committee.Members[1].Stop()
		committee.Members[2].Stop()
		wantGetStatus(t, open, commitment, http.StatusServiceUnavailable)
	})
}

package altda

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	op "github.com/ethereum-optimism/optimism/op-alt-da"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
)

func TestMain(m *testing.M) { binaries.Main(m) }

const token = "a-token-for-this-test"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// client is what --altda.da-server=URL --altda.da-service=true make.
func client(url string) *op.DAClient {
	return op.CLIConfig{Enabled: true, DAServerURL: url, GenericDA: true, VerifyOnRead: true}.NewDAClient()
}

func withPassword(url, password string) string {
	return strings.Replace(url, "://", "://rollup:"+password+"@", 1)
}

func put(t *testing.T, url string, data []byte) op.GenericCommitment {
	t.Helper()
	commitment, err := client(url).SetInput(t.Context(), data)
	if err != nil {
		t.Fatalf("put %d bytes: %v", len(data), err)
	}
	return commitment.(op.GenericCommitment)
}

// roundTrip puts batches of several sizes at once, and gets each straight after.
func roundTrip(t *testing.T, putURL, getURL string) {
	t.Helper()
	var batches sync.WaitGroup
	for _, size := range []int{1, 1000, op.MaxInputSize, 1 << 20} {
		batches.Go(func() {
			data := make([]byte, size)
			_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
			if err := putAndGet(t, putURL, getURL, data); err != nil {
				t.Errorf("%d bytes: %v", size, err)
			}
		})
	}
	batches.Wait()
}

func putAndGet(t *testing.T, putURL, getURL string, data []byte) error {
	posted, err := client(putURL).SetInput(t.Context(), data)
	if err != nil {
		return err
	}
	// A verifier has only what the batcher sent to L1: a version byte and the commitment.
	commitment, err := op.DecodeCommitmentData(posted.TxData()[1:])
	if err != nil {
		return err
	}
	got, err := client(getURL).GetInput(t.Context(), commitment)
	if err == nil && !bytes.Equal(got, data) {
		return errors.New("other data came back")
	}
	return err
}

func flipped(commitment op.GenericCommitment, at int) op.GenericCommitment {
	changed := slices.Clone(commitment)
	changed[at] ^= 1
	return changed
}

func wantNotFound(t *testing.T, url string, commitment op.CommitmentData) {
	t.Helper()
	if _, err := client(url).GetInput(t.Context(), commitment); !errors.Is(err, op.ErrNotFound) {
		t.Errorf("get %s: got %v, want ErrNotFound", commitment, err)
	}
}

// wantStatus reads the status from the client's error, which ends in it.
func wantStatus(t *testing.T, err error, status int) {
	t.Helper()
	if err == nil || !strings.HasSuffix(err.Error(), fmt.Sprint(": ", status)) {
		t.Errorf("got %v, want the status %d", err, status)
	}
}

func wantGetStatus(t *testing.T, url string, commitment op.CommitmentData, status int) {
	t.Helper()
	_, err := client(url).GetInput(t.Context(), commitment)
	wantStatus(t, err, status)
}

func wantTokenRequired(t *testing.T, url string, commitment op.CommitmentData) {
	t.Helper()
	for _, wrong := range []string{url, withPassword(url, "not-"+token)} {
		_, err := client(wrong).SetInput(t.Context(), []byte("a batch"))
		wantStatus(t, err, http.StatusUnauthorized)
		wantGetStatus(t, wrong, commitment, http.StatusUnauthorized)
	}
}

func wantKeccakRefused(t *testing.T, url string) {
	t.Helper()
	data := []byte("a batch")
	commitment := op.NewKeccak256Commitment(data)
	_, err := op.CLIConfig{Enabled: true, DAServerURL: url}.NewDAClient().SetInput(t.Context(), data)
	wantStatus(t, err, http.StatusBadRequest)
	wantGetStatus(t, url, commitment, http.StatusBadRequest)

	// The client drops the message, so its two requests are made again.
	for method, route := range map[string]string{http.MethodPost: "put", http.MethodGet: "get"} {
		request := must(http.NewRequestWithContext(t.Context(), method, fmt.Sprintf("%s/%s/0x%x", url, route, commitment.Encode()), bytes.NewReader(data)))
		request.Header.Set("Accept", "*/*") // as curl does
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		message := string(must(io.ReadAll(response.Body)))
		_ = response.Body.Close()
		for _, setting := range []string{"--" + op.DaServiceFlagName, op.GenericCommitmentString} {
			if !strings.Contains(message, setting) {
				t.Errorf("the refusal of a %s does not name %s: %s", route, setting, message)
			}
		}
	}
}

package gateway

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/internal/committee/localcommittee"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const maxSize = 10_000

func startCommittee(t *testing.T) *localcommittee.Cluster {
	t.Helper()
	cluster := must(localcommittee.New(t.TempDir(), 4, 1))
	t.Cleanup(func() { _ = cluster.Close() })
	if err := cluster.Start(t.Context()); err != nil {
		t.Fatal(err)
	}
	return cluster
}

type api struct {
	*testing.T
	url string
}

func serve(t *testing.T, cluster *localcommittee.Cluster, edit func(*Config)) api {
	config := Config{
		Committee: cluster.Committee, Transport: must(cluster.Dial(cluster.Disperser)),
		Expiry: time.Hour, Timeout: 5 * time.Minute, MaxSize: maxSize, Log: slog.New(slog.DiscardHandler),
	}
	if edit != nil {
		edit(&config)
	}
	server, done := must(httpd.Listen("127.0.0.1:0", "")), make(chan error, 1)
	go func() { done <- Run(t.Context(), server, config) }()
	t.Cleanup(func() {
		if err := errors.Join(<-done, config.Transport.Close()); err != nil {
			t.Error(err)
		}
	})
	return api{t, server.URL()}
}

func (a api) do(method, path string, body []byte) (int, []byte) {
	request := must(http.NewRequestWithContext(a.Context(), method, a.url+path, bytes.NewReader(body)))
	request.Header.Set("Accept", "*/*")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, []byte(err.Error())
	}
	defer func() { _ = response.Body.Close() }()
	return response.StatusCode, must(io.ReadAll(response.Body))
}

func (a api) expect(status int, method, path string, body []byte) []byte {
	a.Helper()
	got, answer := a.do(method, path, body)
	if got != status {
		a.Errorf("%s %.30s: got %d %.300s, want %d", method, path, got, answer, status)
	}
	return answer
}

func (a api) put(status int, data []byte) []byte {
	a.Helper()
	return a.expect(status, http.MethodPost, "/put", data)
}

func (a api) get(status int, commitment []byte) []byte {
	a.Helper()
	return a.expect(status, http.MethodGet, "/get/"+hexutil.Encode(commitment), nil)
}

// eventually repeats a GET until it has the given status.
func (a api) eventually(status int, path string) {
	a.Helper()
	for giveUp := time.Now().Add(2 * time.Minute); ; time.Sleep(50 * time.Millisecond) {
		if got, answer := a.do(http.MethodGet, path, nil); got == status {
			return
		} else if got == http.StatusNotFound || time.Now().After(giveUp) {
			a.Fatalf("got %d %s, want %d", got, answer, status)
		}
	}
}

func TestConcurrentPutsComeBack(t *testing.T) {
	cluster := startCommittee(t)
	for _, mode := range []savid.Mode{savid.ModeBytes, savid.ModeBlinded} {
		a := serve(t, cluster, func(c *Config) { c.Mode = mode })
		var clients sync.WaitGroup
		for _, size := range []int{0, 1, 31, 1000, 1000, 1000, maxSize} {
			clients.Go(func() {
				data := bytes.Repeat([]byte{byte(size)}, size)
				commitment := a.put(http.StatusOK, data)
				if got := a.get(http.StatusOK, commitment); !bytes.Equal(got, data) || !bytes.HasPrefix(commitment, []byte{0x01, 0x5a, 0x02}) {
					t.Errorf("%d bytes came back as %d, for %x", size, len(got), commitment)
				}
			})
		}
		clients.Wait()
		if metrics := a.expect(http.StatusOK, http.MethodGet, "/metrics", nil); !bytes.Contains(metrics, []byte(`colonnade_gateway_requests_total{result="ok",route="put"} 7`)) {
			t.Errorf("the metrics do not count 7 puts:\n%s", metrics)
		}
	}
}

func TestGatewayFollowsABLSCommittee(t *testing.T) {
	cluster := must(localcommittee.NewOfScheme(committee.SchemeBLS, t.TempDir(), 4, 1))
	t.Cleanup(func() { _ = cluster.Close() })
	if err := cluster.Start(t.Context()); err != nil {
		t.Fatal(err)
	}
	a, data := serve(t, cluster, nil), []byte("a batch")
	commitment := a.put(http.StatusOK, data)
	if got := a.get(http.StatusOK, commitment); !bytes.Equal(got, data) || len(commitment) != 141 {
		t.Errorf("%q came back, for %x", got, commitment)
	}
	commitment[len(commitment)-1] ^= 1
	a.get(http.StatusNotFound, commitment)
}

func TestCertifiedDataOverTheLimitIsNotFetched(t *testing.T) {
	cluster := startCommittee(t)
	commitment := serve(t, cluster, nil).put(http.StatusOK, make([]byte, maxSize))
	serve(t, cluster, func(c *Config) { c.MaxSize-- }).get(http.StatusRequestEntityTooLarge, commitment)
}

// garbler serves its chunk with one bit changed.
type garbler struct{ *committee.Member }

func (g garbler) Fetch(caller committee.Address, commitment savid.Commitment, part committee.Part) (savid.Shape, io.Reader, error) {
	shape, content, err := g.Member.Fetch(caller, commitment, part)
	if err != nil || part != committee.PartEntries {
		return shape, content, err
	}
	entries := must(io.ReadAll(content))
	entries[1] ^= 1
	return shape, bytes.NewReader(entries), nil
}

func TestOnlyAnInvalidCertificateIsNotFound(t *testing.T) {
	cluster := startCommittee(t)
	a := serve(t, cluster, nil)
	commitment := a.put(http.StatusOK, []byte("a batch"))
	for _, at := range []int{4, 43, len(commitment) - 2} { // in C, the expiry and a signature
		forged := slices.Clone(commitment)
		forged[at] ^= 1
		a.get(http.StatusNotFound, forged)
	}
	a.get(http.StatusNotFound, commitment[:len(commitment)-65])
	a.get(http.StatusNotFound, commitment[:3])
	a.get(http.StatusBadRequest, slices.Concat(commitment[:3], []byte{3}, commitment[4:]))
	a.put(http.StatusRequestEntityTooLarge, make([]byte, maxSize+1))
	a.eventually(http.StatusOK, "/healthz")
	a.eventually(http.StatusOK, "/health")

	// One honest member and one liar are too few.
	garble := func(honest *committee.Member) committeenet.Handler { return garbler{honest} }
	if err := errors.Join(cluster.Stop(func(m int) bool { return m != 3 }), cluster.StandIn(0, garble)); err != nil {
		t.Fatal(err)
	}
	a = serve(t, cluster, nil)
	a.get(http.StatusServiceUnavailable, commitment)
	if reason := string(a.expect(http.StatusServiceUnavailable, http.MethodGet, "/healthz", nil)); !strings.Contains(reason, "fewer than 3 members answer") {
		t.Errorf("the reason is %s", reason)
	}
	if body := a.expect(http.StatusServiceUnavailable, http.MethodGet, "/health", nil); len(body) > 0 {
		t.Errorf("a probe is told %s", body)
	}
	serve(t, cluster, func(c *Config) { c.Timeout = 200 * time.Millisecond }).put(http.StatusServiceUnavailable, nil)
}

func TestMatrixThatIsNoByteStringIsRefused(t *testing.T) {
	// Raw entries, one with a first byte, are passed off as a matrix in mode bytes.
	entries := make([]byte, 2*savid.EntrySize)
	entries[savid.EntrySize] = 1
	raw, shape := must(savid.NewMatrix(savid.ModeRaw, 2, entries)), savid.Shape{Columns: 2, Size: 2 * savid.PackedSize}
	commitments := must(raw.Commit(nil)).Bytes()
	certificate := committee.Certificate{Commitment: savid.Sum(shape, commitments), Expiry: time.Now().Add(time.Hour).Unix()}
	cluster := startCommittee(t)
	transport := must(cluster.Dial(cluster.Disperser))
	defer func() { _ = transport.Close() }()
	for _, chunk := range must(raw.Chunks([]int{1, 2, 3})) {
		offer := committee.Offer{Commitment: certificate.Commitment, Shape: shape, Index: chunk.Index, Expiry: certificate.Expiry}
		receipt := must(transport.Store(t.Context(), chunk.Index, offer, bytes.NewReader(slices.Concat(commitments, chunk.Entries))))
		certificate.Signatures = append(certificate.Signatures, receipt)
	}
	commitment := append([]byte{0x01, 0x5a, 0x02}, must(certificate.MarshalBinary())...)
	if answer := serve(t, cluster, nil).get(http.StatusUnprocessableEntity, commitment); !bytes.Contains(answer, []byte("row 0 of column 1")) {
		t.Errorf("the answer does not name the entry: %s", answer)
	}
}

func TestExpiredDataIsGone(t *testing.T) {
	cluster := startCommittee(t)
	// On a busy machine, so short an expiry may pass before the offers arrive.
	for expiry := time.Second; expiry < time.Minute; expiry *= 2 {
		a := serve(t, cluster, func(c *Config) { c.Expiry = expiry })
		if status, commitment := a.do(http.MethodPost, "/put", []byte("short-lived")); status == http.StatusOK {
			a.eventually(http.StatusGone, "/get/"+hexutil.Encode(commitment))
			return
		}
	}
	t.Fatal("no put succeeded")
}

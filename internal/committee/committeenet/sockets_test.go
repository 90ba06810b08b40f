package committeenet_test

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/colonnade-da/colonnade/internal/base/libp2plog"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/internal/committee/localcommittee"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func TestMain(m *testing.M) {
	libp2plog.Silence()
	goleak.VerifyTestMain(m)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func start(t *testing.T, readers ...committee.Address) *localcommittee.Cluster {
	t.Helper()
	cluster := must(localcommittee.New(t.TempDir(), 4, 1))
	cluster.Policy.Readers = readers
	t.Cleanup(func() { _ = cluster.Close() })
	if err := cluster.Start(t.Context()); err != nil {
		t.Fatal(err)
	}
	return cluster
}

func dial(t *testing.T, c *committee.Committee, places []peer.AddrInfo, key *committee.Key) *committeenet.Transport {
	transport := must(committeenet.Dial(c, places, key))
	t.Cleanup(func() { _ = transport.Close() })
	return transport
}

func clientOf(t *testing.T, cluster *localcommittee.Cluster, key *committee.Key) *committee.Client {
	transport := dial(t, cluster.Committee, cluster.Places(), key)
	return &committee.Client{Committee: cluster.Committee, Transport: transport, Timeout: 5 * time.Minute, Grace: 5 * time.Minute}
}

func prepare(mode savid.Mode, columns int, data []byte) committee.Upload {
	matrix := must(savid.NewMatrix(mode, columns, data))
	return committee.Upload{Matrix: matrix, Commitments: must(matrix.Commit(nil)), Expiry: time.Now().Add(time.Hour)}
}

func TestBodiesAroundTheFrameSize(t *testing.T) {
	cluster := start(t)
	client := clientOf(t, cluster, cluster.Disperser)
	for _, rows := range []int{2045, 2048, 2049} { // 2045 entries and the commitments fill a frame, as do 2048 alone
		data := bytes.Repeat([]byte{byte(rows), 7}, rows*savid.PackedSize)
		dispersal := must(client.Disperse(t.Context(), prepare(savid.ModeBytes, 2, data)))
		if got := must(must(client.Retrieve(t.Context(), dispersal.Certificate)).Matrix.Bytes()); !bytes.Equal(got, data) || len(dispersal.Failures) > 0 {
			t.Errorf("%d rows: the data differs, or members failed: %s", rows, dispersal.Failures)
		}
	}
}

func TestHandshakeDecidesWhoReadsBlindedData(t *testing.T) {
	reader := must(committee.GenerateKey())
	cluster := start(t, reader.Address())
	certificate := must(clientOf(t, cluster, cluster.Disperser).Disperse(t.Context(), prepare(savid.ModeBlinded, 2, []byte("secret")))).Certificate
	for _, key := range []*committee.Key{reader, cluster.Disperser} {
		if got := must(must(clientOf(t, cluster, key).Retrieve(t.Context(), certificate)).Matrix.Bytes()); string(got) != "secret" {
			t.Errorf("retrieved %q", got)
		}
	}
	for _, key := range []*committee.Key{nil, cluster.Key(0), must(committee.GenerateKey())} {
		err := clientOf(t, cluster, key).Transport.Fetch(t.Context(), 1, certificate.Commitment, committee.PartEntries, func(savid.Shape, io.Reader) error { return nil })
		if !errors.Is(err, committee.ErrDenied) {
			t.Errorf("a curious party got %v", err)
		}
	}
}

func TestRefusalsCrossTheWire(t *testing.T) {
	cluster := start(t)
	send := func(key *committee.Key, columns, claimed, sent int) error {
		upload := prepare(savid.ModeBytes, columns, bytes.Repeat([]byte("abc"), 100))
		offer := committee.Offer{Commitment: upload.Commitments.Commitment(), Shape: upload.Matrix.Shape(), Index: claimed, Expiry: upload.Expiry.Unix()}
		body := slices.Concat(upload.Commitments.Bytes(), must(upload.Matrix.Chunks([]int{sent}))[0].Entries)
		_, err := clientOf(t, cluster, key).Transport.Store(t.Context(), 3, offer, bytes.NewReader(body))
		return err
	}
	for i, test := range []struct{ got, want error }{
		{send(cluster.Key(0), 2, 3, 3), committee.ErrDenied},
		{send(nil, 2, 3, 3), committee.ErrDenied},
		{send(cluster.Disperser, 2, 2, 2), committee.ErrRejected},
		{send(cluster.Disperser, 2, 3, 2), committee.ErrRejected},
		{send(cluster.Disperser, 3, 3, 3), committee.ErrRejected},
	} {
		if !errors.Is(test.got, test.want) {
			t.Errorf("case %d: got %v, want %v", i, test.got, test.want)
		}
	}
	if stored := cluster.Stored(); stored != 0 {
		t.Errorf("%d bytes were stored", stored)
	}
}

func TestProbeTellsWhatIsWrong(t *testing.T) {
	cluster := start(t)
	places := cluster.Places()
	if err := cluster.Stop(func(m int) bool { return m == 1 }); err != nil {
		t.Fatal(err)
	}
	places[2].Addrs = places[0].Addrs // someone else answers there
	failures := dial(t, cluster.Committee, places, nil).Probe(t.Context(), 4)
	if len(failures) != 2 || failures[1] == nil || !strings.Contains(failures.String(), "peer id mismatch") {
		t.Errorf("the failures are %q, want members 1 and 2", failures)
	}
	other := must(committee.New(0, cluster.Committee.Members()))
	if failures := dial(t, other, places, nil).Probe(t.Context(), 4); !strings.Contains(failures.String(), "members 0, 3: rejected: it serves another committee") {
		t.Errorf("with another committee file, the failures are %q", failures)
	}
}

func TestOnlyTheMembersAreDialed(t *testing.T) {
	cluster := must(localcommittee.New(t.TempDir(), 4, 1))
	stranger, swapped := cluster.Places(), cluster.Places()
	stranger[2].ID = committeenet.PeerID(cluster.Disperser)
	swapped[1], swapped[3] = swapped[3], swapped[1]
	for want, places := range map[string][]peer.AddrInfo{
		"member 2: its peer id is that of": stranger, "member 1: its peer id is that of": swapped, "3 places for 4 members": swapped[:3],
	} {
		if _, err := committeenet.Dial(cluster.Committee, places, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

type holdsNothing struct{ committeenet.Handler }

func (holdsNothing) Authorize(committee.Address) error { return committee.ErrDenied }

func TestStrangerHearsWhyOverQUIC(t *testing.T) {
	key := must(committee.GenerateKey())
	c := must(committee.New(0, []committee.Address{key.Address()}))
	listen := []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/udp/0/quic-v1")}
	server := must(committeenet.Listen(c, key, listen, holdsNothing{}, slog.New(slog.DiscardHandler)))
	defer func() { _ = server.Close() }()
	if _, err := dial(t, c, []peer.AddrInfo{server.Info()}, nil).Store(t.Context(), 0, committee.Offer{}, nil); !errors.Is(err, committee.ErrDenied) {
		t.Errorf("got %v", err)
	}
}

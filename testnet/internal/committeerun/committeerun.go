// Package committeerun is the committee scenario: it disperses data to real
// members on loopback sockets, turns as many of the signers against the reader
// as the committee tolerates, and retrieves the data. Start at [Run].
package committeerun

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/internal/committee/localcommittee"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

const (
	// A member's database, its listener, and both ends of its connection.
	filesPerMember = 12
	spareFiles     = 128
	// timeout is ample, since all members share this machine's cores.
	timeout = 30 * time.Minute
)

// Config describes a run.
type Config struct {
	Members, Faults int
	// Data is what to disperse. If it is nil, Size random bytes are.
	Data []byte
	Size int64
	// Blind disperses with blinding.
	Blind bool
	// Narration, if set, is told what happens as it happens.
	Narration io.Writer
}

// Report is what a run observed.
type Report struct {
	Members    int              `json:"members"`
	Faults     int              `json:"faults"`
	Quorum     int              `json:"quorum"`
	Columns    int              `json:"columns"`
	Size       int64            `json:"size"`
	Commitment savid.Commitment `json:"commitment"`

	CommitSeconds   float64 `json:"commit_seconds"`
	DisperseSeconds float64 `json:"disperse_seconds"` // from the commitment to the certificate
	RetrieveSeconds float64 `json:"retrieve_seconds"`

	BytesSent        int64 `json:"bytes_sent"`        // on the disperser's streams, framing included
	BytesStored      int64 `json:"bytes_stored"`      // as the members count them against their quotas
	BytesRetrieved   int64 `json:"bytes_retrieved"`   // on the reader's streams, lies included
	BytesReplication int64 `json:"bytes_replication"` // if every member had a copy

	// Of the certificate's signers. All other members were down.
	SignersDown  int `json:"signers_down"`
	SignersLying int `json:"signers_lying"`

	// OK says that the certificate verified, and that the data came back
	// identical from honest signers alone. Otherwise Problem says what went wrong.
	OK      bool   `json:"ok"`
	Problem string `json:"problem,omitempty"`
}

// Run plays the scenario, and leaves nothing behind. An error means that it
// could not be played; what it showed is in [Report.OK].
func Run(ctx context.Context, config Config) (report Report, err error) {
	if err := cmp.Or(committee.CheckSize(config.Members, config.Faults), checkFileLimit(config.Members)); err != nil {
		return report, err
	}
	s := &scenario{narration: cmp.Or(config.Narration, io.Discard)}
	dir, err := os.MkdirTemp("", "colonnade-committee-")
	if err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	if s.cluster, err = localcommittee.New(dir, config.Members, config.Faults); err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, s.cluster.Close()) }()
	if err := s.prepare(ctx, config); err != nil {
		return report, err
	}
	problem := s.play(ctx)
	if s.report.OK = problem == nil; !s.report.OK {
		s.report.Problem = problem.Error()
	}
	return s.report, ctx.Err()
}

func checkFileLimit(members int) error {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}
	if needed := members*filesPerMember + spareFiles; limit.Cur < uint64(needed) {
		return fmt.Errorf("%d members need about %d open files, and the limit is %d: raise it with 'ulimit -n %d', or run fewer members",
			members, needed, limit.Cur, needed)
	}
	return nil
}

type scenario struct {
	narration io.Writer
	cluster   *localcommittee.Cluster
	data      []byte
	matrix    *savid.Matrix
	report    Report
}

func (s *scenario) say(format string, args ...any) { fmt.Fprintf(s.narration, format+"\n", args...) }

func rounded(bytes int64) string { return units.Size(bytes).Rounded() }

func (s *scenario) prepare(ctx context.Context, config Config) (err error) {
	c := s.cluster.Committee
	shape := savid.Shape{Columns: c.Columns(), Size: config.Size}
	if s.data = config.Data; s.data != nil {
		shape.Size = int64(len(s.data))
	}
	if config.Blind {
		shape.Mode = savid.ModeBlinded
	}
	if err := c.CheckShape(shape); err != nil {
		return err
	}
	if s.data == nil {
		s.data = make([]byte, shape.Size)
		_, _ = rand.Read(s.data) // never fails
	}
	if s.matrix, err = savid.NewMatrix(shape.Mode, shape.Columns, s.data); err != nil {
		return err
	}
	s.report = Report{
		Members: c.Size(), Faults: c.Faults(), Quorum: c.Quorum(), Columns: c.Columns(),
		Size: shape.Size, BytesReplication: shape.Size * int64(c.Size()),
	}
	s.say("Starting a committee of %d, up to %d of them faulty: %d must sign a certificate, and any %d can give the data back.",
		c.Size(), c.Faults(), c.Quorum(), c.Columns())
	return s.cluster.Start(ctx)
}

// play returns the first thing that was not as the protocol promises.
func (s *scenario) play(ctx context.Context) error {
	certificate, err := s.disperse(ctx)
	if err != nil {
		return fmt.Errorf("disperse: %w", err)
	}
	c := s.cluster.Committee
	signers, err := c.Signers(certificate)
	if err := cmp.Or(err, c.Verify(certificate, s.report.Commitment, time.Now())); err != nil {
		return fmt.Errorf("verify: %w", err)
	}
	s.say("The certificate verifies offline.")
	honest, err := s.sabotage(signers)
	if err != nil {
		return err
	}
	if err := s.retrieve(ctx, certificate, honest); err != nil {
		return fmt.Errorf("retrieve: %w", err)
	}
	r := s.report
	s.say("%18s %12s %12s\n%-18s %12s %12s\n%-18s %12s %12s", "", "sent", "stored",
		"this committee", rounded(r.BytesSent), rounded(r.BytesStored), "full replication", rounded(r.BytesReplication), rounded(r.BytesReplication))
	return nil
}

func (s *scenario) disperse(ctx context.Context) (*committee.Certificate, error) {
	began := time.Now()
	commitments, err := s.matrix.Commit(nil)
	if err != nil {
		return nil, err
	}
	s.report.Commitment, s.report.CommitSeconds = commitments.Commitment(), time.Since(began).Seconds()
	s.say("Committed to %s in %.2f s: %s", rounded(s.report.Size), s.report.CommitSeconds, s.report.Commitment)
	transport, err := s.cluster.Dial(s.cluster.Disperser)
	if err != nil {
		return nil, err
	}
	defer func() { _ = transport.Close() }()
	began = time.Now()
	// The grace period is long, so that the totals are those of all members.
	client := committee.Client{Committee: s.cluster.Committee, Transport: takingTurns(transport), Timeout: timeout, Grace: timeout}
	dispersal, err := client.Disperse(ctx, committee.Upload{
		Matrix: s.matrix, Commitments: commitments, Expiry: began.Add(s.cluster.Policy.MaxExpiry),
		Certified: func(*committee.Certificate) { s.report.DisperseSeconds = time.Since(began).Seconds() },
	})
	if err != nil {
		return nil, err
	}
	if len(dispersal.Failures) > 0 {
		return nil, fmt.Errorf("honest members gave no receipt: %s", dispersal.Failures)
	}
	s.report.BytesSent, s.report.BytesStored = transport.Counters().BytesSent, s.cluster.Stored()
	s.say("Dispersed: every member checked and stored its chunk of %s, and %d had signed after %.2f s.",
		rounded(int64(s.matrix.Shape().ChunkSize())), s.report.Quorum, s.report.DisperseSeconds)
	return dispersal.Certificate, nil
}

// sabotage leaves only k honest signers, and those that a reader asks last.
func (s *scenario) sabotage(signers []int) (honest []int, err error) {
	slices.Sort(signers)
	faulty, honest := signers[:s.report.Faults], signers[s.report.Faults:]
	if err := s.cluster.Stop(func(m int) bool { return !slices.Contains(honest, m) }); err != nil {
		return nil, err
	}
	for i, member := range faulty {
		if i%2 == 1 {
			s.report.SignersDown++
			continue
		}
		if err := s.cluster.StandIn(member, (lie(s.report.SignersLying) % kindsOfLies).corrupt); err != nil {
			return nil, err
		}
		s.report.SignersLying++
	}
	s.say("Now %d of the signers lie, %d more are down, and so are the %d members outside the certificate.",
		s.report.SignersLying, s.report.SignersDown, s.report.Members-len(signers))
	return honest, nil
}

func (s *scenario) retrieve(ctx context.Context, certificate *committee.Certificate, honest []int) error {
	transport, err := s.cluster.Dial(s.cluster.Disperser)
	if err != nil {
		return err
	}
	defer func() { _ = transport.Close() }()
	began := time.Now()
	client := committee.Client{Committee: s.cluster.Committee, Transport: transport, Timeout: timeout}
	retrieval, err := client.Retrieve(ctx, certificate)
	if err != nil {
		return err
	}
	data, err := retrieval.Matrix.Bytes()
	s.report.RetrieveSeconds, s.report.BytesRetrieved = time.Since(began).Seconds(), transport.Counters().BytesReceived
	switch slices.Sort(retrieval.Sources); {
	case err != nil:
		return err
	case !bytes.Equal(data, s.data):
		return errors.New("the data differs from what was dispersed")
	case !slices.Equal(retrieval.Sources, honest):
		return fmt.Errorf("the chunks came from members %v, and the honest signers are %v", retrieval.Sources, honest)
	}
	s.say("Retrieved identical data in %.2f s from the %d honest signers, downloading %s.", s.report.RetrieveSeconds, len(honest), rounded(s.report.BytesRetrieved))
	return nil
}

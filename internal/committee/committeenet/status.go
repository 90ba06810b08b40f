package committeenet

import (
	"context"
	"errors"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/warnings"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet/pb"
	"github.com/colonnade-da/colonnade/p2p"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// maxWarnings is how many warnings a client reads. An honest member has fewer kinds.
const maxWarnings = 32

var statusLimits = p2p.Limits{Timeout: 30 * time.Second, Streams: 64, StreamsPerPeer: 4, RequestsPerSecond: 100, BytesPerSecond: 1 << 20}

// Warnings returns the board that the server shows to anyone who asks. So its
// messages name no path and no address.
func (s *Server) Warnings() *warnings.Board { return s.board }

// NoteLimits warns of what the server has turned away since the last call.
func (s *Server) NoteLimits() {
	counters := s.host.Counters()
	s.board.NoteGrowth("connections_refused", counters.ConnectionsRefused, "it has refused connections: there were too many, in all or from one address")
	s.board.NoteGrowth("requests_refused", counters.RequestsRefused, "it has refused requests: there were too many, in all or from one client")
}

func (s *Server) noteNoReceipt(err error, abandoned bool) {
	switch {
	case errors.Is(err, committee.ErrNoRoom):
		s.board.Note("no_room", "it has refused a chunk: "+err.Error()+"; free space, or raise the quota in member.json")
	case errors.Is(err, committee.ErrRejected):
		s.board.Note("rejected", "it has refused a chunk: "+err.Error())
	case abandoned:
		// A disperser does so to the slowest members, once it has its quorum.
		s.board.Note("upload_cut_off", "a disperser has left before its chunk was stored; the link or the member may be too slow", "reason", err)
	default:
		s.board.Note("cannot_store", "it has failed to store a chunk, and its log says why", "reason", err)
	}
}

func (s *Server) status(inner stream) error {
	var status pb.Status
	for _, w := range s.board.List() {
		status.Warnings = append(status.Warnings, &pb.Warning{Code: w.Code, Message: printable(w.Message), Since: w.Since.Unix()})
	}
	return inner.Send(&status)
}

// Warnings asks a member in which ways it is doing less than its job.
func (t *Transport) Warnings(ctx context.Context, member int) (list []warnings.Warning, err error) {
	err = t.call(ctx, member, statusProtocol, func(s *p2p.Stream) error {
		list, err = askForStatus(s)
		return err
	})
	return list, err
}

func askForStatus(s stream) (list []warnings.Warning, _ error) {
	var status pb.Status
	if err := s.Receive(&status, maxFrameSize); err != nil {
		return nil, err
	}
	for _, w := range status.Warnings[:min(len(status.Warnings), maxWarnings)] {
		since := time.Unix(min(max(w.GetSince(), 0), time.Now().Unix()), 0).UTC()
		list = append(list, warnings.Warning{Code: printable(w.GetCode()), Message: printable(w.GetMessage()), Since: since})
	}
	return list, nil
}

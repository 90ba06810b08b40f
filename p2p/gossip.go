package p2p

import (
	"context"
	"crypto/sha256"
	"errors"
	"hash/maphash"
	"slices"
	"strings"
	"sync"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"
)

const (
	gossipQueue   = 256
	gossipRate    = 2 << 20 // bytes a second from one peer
	gossipMessage = 1 << 20
	maxTopics     = 1024 // that one peer may follow
)

var errChatter = errors.New("too many gossip messages")

func (o *Overlay) gossipOptions() []pubsub.Option {
	// Clients connect only to servers, so a server's mesh must have room for
	// many of them.
	params := pubsub.DefaultGossipSubParams()
	// Gossipsub's IHAVE announcements are off, since they would cost more bytes than
	// the headers themselves. Nodes poll for what gossip has lost.
	params.Dlazy, params.GossipFactor = 0, 0
	if o.config.Server {
		params.Dhi = 256
	} else {
		params.D, params.Dlo, params.Dhi, params.Dscore, params.Dout = 2, 2, 2, 1, 0
	}
	chatter := newAllowances(Limits{RequestsPerSecond: chatterPerSecond, BytesPerSecond: gossipRate})
	return []pubsub.Option{
		pubsub.WithGossipSubParams(params),
		// Messages carry their own proof, so whoever sent one first is of no account.
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign), pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(func(m *pb.Message) string {
			sum := sha256.Sum256(append([]byte(m.GetTopic()+"\x00"), m.Data...))
			return string(sum[:20])
		}),
		pubsub.WithFloodPublish(true), pubsub.WithMaxMessageSize(gossipMessage),
		pubsub.WithPeerOutboundQueueSize(gossipQueue), pubsub.WithValidateQueueSize(gossipQueue),
		pubsub.WithSubscriptionFilter(pubsub.WrapLimitSubscriptionFilter(newTopicFilter(o.host), maxTopics)),
		pubsub.WithAppSpecificRpcInspector(func(from peer.ID, rpc *pubsub.RPC) error {
			allowed, now, size := chatter.of(from), time.Now(), proto.Size(&rpc.RPC)
			for _, message := range rpc.Publish {
				message.ProtoReflect().SetUnknown(nil) // gossip would otherwise pass on any padding
			}
			if !allowed.requests.AllowN(now, max(1, len(rpc.Publish))) || !allowed.bytes.AllowN(now, size) {
				return errChatter
			}
			return nil
		}),
		pubsub.WithPeerScore(&pubsub.PeerScoreParams{
			Topics:                 map[string]*pubsub.TopicScoreParams{},
			TopicScoreCap:          50,
			AppSpecificScore:       func(peer.ID) float64 { return 0 },
			BehaviourPenaltyWeight: -1, BehaviourPenaltyThreshold: 10, BehaviourPenaltyDecay: 0.99,
			DecayInterval: time.Second, DecayToZero: 0.01, RetainScore: banTime,
		}, &pubsub.PeerScoreThresholds{GossipThreshold: -100, PublishThreshold: -200, GraylistThreshold: -500}),
	}
}

// topicScore rewards delivering first, and outweighs all reward for one invalid
// message. Silence costs nothing, since most topics are silent.
var topicScore = pubsub.TopicScoreParams{
	SkipAtomicValidation: true, TopicWeight: 1, TimeInMeshQuantum: time.Second,
	FirstMessageDeliveriesWeight: 1, FirstMessageDeliveriesDecay: 0.99, FirstMessageDeliveriesCap: 10,
	InvalidMessageDeliveriesWeight: -1000, InvalidMessageDeliveriesDecay: 0.997,
}

// topicFilter limits how many topics a peer follows, so that it cannot fill memory
// with invented ones. Gossipsub's own limit applies to each message, and a peer can
// send many.
type topicFilter struct {
	host *Host
	seed maphash.Seed

	mu       sync.Mutex
	followed map[peer.ID]map[uint64]struct{} // by the hash of the topic
}

func newTopicFilter(h *Host) *topicFilter {
	f := &topicFilter{host: h, seed: maphash.MakeSeed(), followed: map[peer.ID]map[uint64]struct{}{}}
	h.inner.Network().Notify(&network.NotifyBundle{DisconnectedF: func(_ network.Network, c network.Conn) {
		f.mu.Lock()
		defer f.mu.Unlock()
		if !h.connected(c.RemotePeer()) {
			delete(f.followed, c.RemotePeer())
		}
	}})
	return f
}

func (f *topicFilter) CanSubscribe(topic string) bool {
	name, ours := strings.CutPrefix(topic, f.host.namespace+"/")
	return ours && name != "" && len(topic) < 256
}

func (f *topicFilter) FilterIncomingSubscriptions(id peer.ID, changes []*pb.RPC_SubOpts) ([]*pb.RPC_SubOpts, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.host.connected(id) {
		return nil, nil
	} else if f.followed[id] == nil {
		f.followed[id] = map[uint64]struct{}{}
	}
	followed := f.followed[id]
	return slices.DeleteFunc(pubsub.FilterSubscriptions(changes, f.CanSubscribe), func(change *pb.RPC_SubOpts) (refused bool) {
		topic := maphash.String(f.seed, change.GetTopicid())
		if delete(followed, topic); change.GetSubscribe() && len(followed) < maxTopics {
			followed[topic] = struct{}{}
			return false
		}
		return change.GetSubscribe()
	}), nil
}

// Topic is a gossip topic that the host takes part in.
type Topic struct{ inner *pubsub.Topic }

// Topic joins the named topic. Receive sees each message from a peer once, and
// says whether to pass it on; an error says that the peer lied, and drops it.
func (o *Overlay) Topic(name string, receive func(data []byte) (relay bool, err error)) (*Topic, error) {
	name = string(o.host.protocolID(name))
	err := o.gossip.RegisterTopicValidator(name, func(_ context.Context, from peer.ID, m *pubsub.Message) pubsub.ValidationResult {
		if from == o.host.inner.ID() {
			return pubsub.ValidationAccept
		}
		switch relay, err := receive(m.Data); {
		case err != nil:
			o.host.Drop(from, err)
			return pubsub.ValidationReject
		case relay:
			return pubsub.ValidationAccept
		}
		return pubsub.ValidationIgnore
	}, pubsub.WithValidatorConcurrency(gossipQueue))
	if err != nil {
		return nil, err
	}
	topic, err := o.gossip.Join(name)
	if err == nil {
		err = topic.SetScoreParams(new(topicScore))
	}
	if err == nil {
		// All is done in the validator, so there is no subscriber's queue to overflow.
		_, err = topic.Relay()
	}
	return &Topic{topic}, err
}

// Publish sends a message to the topic's peers, of which there may be none.
func (t *Topic) Publish(ctx context.Context, data []byte) error { return t.inner.Publish(ctx, data) }

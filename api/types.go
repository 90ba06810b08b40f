// Package api is a node's HTTP interface as Go: the values that its routes take
// and return, and a client for them. openapi.json describes the same routes for
// other languages.
//
// Start at [NewClient].
package api

import (
	_ "embed"
	"encoding/json"
	"time"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/savid"
)

//go:embed openapi.json
var openAPI string

// OpenAPI returns the OpenAPI description that nodes serve at /v1/openapi.json.
func OpenAPI() string { return openAPI }

// Role is what a node does.
type Role string

// The roles. A custodian is a light node that also stores chunks for others.
const (
	Producer  Role = "producer"
	Full      Role = "full"
	Custodian Role = "custodian"
	Light     Role = "light"
)

// Status is what a node has concluded about a block.
type Status string

const (
	// Pending means that the header is known and the data not yet checked.
	Pending Status = "pending"
	// Available means that every sample was verified, or the block rebuilt.
	Available Status = "available"
	// Accepted means available, valid, and on top of an accepted block.
	Accepted Status = "accepted"
	// Unavailable means that data was missing at the deadline. The node keeps
	// trying, and never takes it for fraud.
	Unavailable Status = "unavailable"
	// Invalid means that a fraud proof covers the block or an ancestor. It is final.
	Invalid Status = "invalid"
)

// NodeStatus describes a node.
type NodeStatus struct {
	Role      Role                   `json:"role"`
	Version   string                 `json:"version"`
	Network   string                 `json:"network"`
	NetworkID chain.Hash             `json:"network_id"`
	Addresses []string               `json:"addresses"` // that peers can dial
	Peers     int                    `json:"peers"`
	Chains    map[string]ChainStatus `json:"chains"` // by name
	Assurance Assurance              `json:"assurance"`
	// Verifiers are the multiaddresses of a light node's verifiers, and Quorum how
	// many of them must have run a block.
	Verifiers []string  `json:"verifiers,omitempty"`
	Quorum    int       `json:"quorum,omitempty"`
	Warnings  []Warning `json:"warnings,omitempty"`
	// Archive is set if the node keeps blocks beyond the retention.
	Archive bool `json:"archive,omitempty"`
}

// Assurance is what the status [Accepted] rests on, on one node.
type Assurance string

const (
	// ByDefault means that one full node has run the block, the fraud window has
	// passed, and any full node that lags or is silent has had a further wait.
	ByDefault Assurance = "default"
	// ByVerifiers means that a quorum of the node's verifiers has run the block.
	ByVerifiers Assurance = "verifiers"
	// ByExecution means that the node has run the block itself.
	ByExecution Assurance = "execution"
)

// Warning is a way in which a node is doing less than its job.
type Warning struct {
	Code    string `json:"code"`
	Chain   string `json:"chain,omitempty"` // empty if it concerns the whole node
	Message string `json:"message"`         // for people; it may change
}

// ChainStatus is how far a node has come on a chain. A height is 0 for "none".
type ChainStatus struct {
	ID       chain.Hash `json:"id"`
	Head     uint64     `json:"head"`
	Accepted uint64     `json:"accepted"`
	// Anchor is where the node started; what came before is taken on trust.
	Anchor uint64 `json:"anchor"`
	// Oldest is the lowest block that is not pruned.
	Oldest uint64 `json:"oldest"`
	// Unavailable counts the blocks with that status.
	Unavailable uint64 `json:"unavailable"`
	// InvalidFrom is the height that the chain's fraud proof convicts.
	InvalidFrom uint64 `json:"invalid_from"`
	// Unsupported is set if the node does not know the chain's state machine,
	// and so does not follow it.
	Unsupported bool `json:"unsupported,omitempty"`
	// ArchiveFrom is the height from which an archive has every block. It is 1 if the
	// archive is complete.
	ArchiveFrom uint64 `json:"archive_from,omitempty"`
	// Waiting is a code for why the node is not accepting its next block. Reason says
	// the same for people, and what the operator can do about it. Both are empty if
	// nothing holds the node up.
	Waiting string `json:"waiting,omitempty"`
	Reason  string `json:"reason,omitempty"`
	// Stalled is set if the reason is not just a wait that will end by itself.
	Stalled bool `json:"stalled,omitempty"`
}

// Block is a header and what a node has made of it.
type Block struct {
	Height     uint64           `json:"height"`
	Status     Status           `json:"status"`
	Hash       chain.Hash       `json:"hash"`
	Commitment savid.Commitment `json:"commitment"`
	StateRoot  chain.Hash       `json:"state_root"`
	Size       uint64           `json:"size"`
	Records    uint32           `json:"records"`
	Columns    int              `json:"columns"` // k
	Chunks     int              `json:"chunks"`  // n
	TimeMillis uint64           `json:"time_ms"` // by the producer's clock

	ReceivedAt  time.Time `json:"received_at"`
	AvailableAt time.Time `json:"available_at,omitzero"`
	// Samples are the chunks that a light node drew, and Missing those of them
	// that it has not got.
	Samples []int `json:"samples,omitzero"`
	Missing []int `json:"missing,omitzero"`
	// BytesDownloaded is all that arrived while sampling or rebuilding.
	BytesDownloaded int64   `json:"bytes_downloaded"`
	Sources         Sources `json:"sources"`
}

// Sources counts verified chunks by the kind of peer that sent them.
type Sources struct {
	Custodians int `json:"custodians"`
	Holders    int `json:"holders"` // the producer and full nodes
	Samples    int `json:"samples"` // other peers, out of what they had sampled
}

// Blob is one blob of a block.
type Blob struct {
	ID        chain.BlobID `json:"id"`
	Namespace string       `json:"namespace"`
	Size      int          `json:"size"`
	Data      []byte       `json:"data"` // hex in JSON
}

type plainBlob Blob

// hexBlob hides a blob's Data behind one that is hex, not base64.
type hexBlob struct {
	*plainBlob
	Data *hexutil.Bytes `json:"data"`
}

func (b *Blob) asHex() *hexBlob { return &hexBlob{(*plainBlob)(b), (*hexutil.Bytes)(&b.Data)} }

// MarshalJSON implements [json.Marshaler].
func (b Blob) MarshalJSON() ([]byte, error) { return json.Marshal(b.asHex()) }

// UnmarshalJSON implements [json.Unmarshaler].
func (b *Blob) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, b.asHex()) }

// Submission is one blob of a batch.
type Submission struct {
	Namespace string `json:"namespace,omitempty"`
	Data      []byte `json:"data"` // hex in JSON
}

type hexSubmission struct {
	Namespace string        `json:"namespace,omitempty"`
	Data      hexutil.Bytes `json:"data"`
}

// MarshalJSON implements [json.Marshaler].
func (s Submission) MarshalJSON() ([]byte, error) {
	return json.Marshal(hexSubmission{s.Namespace, s.Data})
}

// UnmarshalJSON implements [json.Unmarshaler].
func (s *Submission) UnmarshalJSON(data []byte) error {
	var decoded hexSubmission
	err := json.Unmarshal(data, &decoded)
	*s = Submission{decoded.Namespace, decoded.Data}
	return err
}

// Receipt says that a blob is on the producer's disk and published.
type Receipt struct {
	ID     chain.BlobID `json:"id"`
	Chain  string       `json:"chain"`
	Height uint64       `json:"height"`
	// Placement is zero if the producer runs the first release.
	Placement Placement `json:"placement,omitzero"`
}

// Placement says how much of a block other nodes had acknowledged when the producer
// answered. They may hold more by now.
type Placement struct {
	// Rebuildable is set if they could rebuild the block without the producer.
	Rebuildable bool `json:"rebuildable"`
	// FullNode is set if a full node has run it. Only a producer that requires
	// placement waits to hear that.
	FullNode bool `json:"full_node"`
	// Chunks is how many different chunks custodians hold. Needed is how many it takes
	// to rebuild the block.
	Chunks int `json:"chunks"`
	Needed int `json:"needed"`
	// Copies is how many copies of groups of chunks custodians hold. Wanted is how
	// many the producer tries to place.
	Copies int `json:"copies"`
	Wanted int `json:"wanted"`
}

// Outcome is the height of a transaction's block, or why it was refused.
type Outcome struct {
	Height uint64 `json:"height,omitempty"`
	Error  *Error `json:"error,omitempty"`
}

// Account is an account after the node's newest accepted block.
type Account struct {
	Address ledger.Address `json:"address"`
	Balance uint64         `json:"balance"`
	Nonce   uint64         `json:"nonce"` // of its next transfer
	Height  uint64         `json:"height"`
}

// Event is a change on a node.
type Event struct {
	Type   string `json:"type"` // "header", "status", "fraud" or, after resuming, "pruned"
	Chain  string `json:"chain"`
	Height uint64 `json:"height"`
	Status Status `json:"status,omitempty"` // of every type but "pruned"
	Reason string `json:"reason,omitempty"` // of a fraud
	// Last is set in a "pruned" event. The node can no longer report on the blocks
	// from Height to Last.
	Last uint64 `json:"last,omitempty"`
	// ID marks the event's place in the stream. Pass it as [EventQuery.After] to
	// resume.
	ID string `json:"-"`
}

// Error is a node's refusal.
type Error struct {
	// HTTPStatus tells unknown (404), pruned (410), too large (413), refused
	// (422) and unavailable for now (503) apart. It is 0 inside an [Outcome].
	HTTPStatus int `json:"-"`
	// Code is one of those that openapi.json lists, or "foreign" if the answer
	// was not a node's, as from a proxy. Only "not_found" says that there is no
	// such thing. Message is for people, and may change.
	Code    string `json:"code"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return e.Message }

// Package committeefile reads and writes the text files of a committee: its
// list of members, their descriptions and settings, keys and certificates.
// Start at [Load]. Every error names the file and, where there is one, the field.
package committeefile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// A file that states no version is of version 1. Version 2 adds the key "scheme". Only a
// BLS committee's files are written in version 2, so earlier releases can read all others.
const (
	version       = 1
	schemeVersion = 2
)

// head returns the version and the scheme that a file of this scheme states.
func head(scheme committee.Scheme) (int, *committee.Scheme) {
	if scheme == committee.SchemeECDSA {
		return version, nil
	}
	return schemeVersion, &scheme
}

// schemeOf undoes head.
func schemeOf(fileVersion int, stated *committee.Scheme) (committee.Scheme, error) {
	switch {
	case stated != nil:
		return *stated, nil
	case fileVersion == schemeVersion:
		return 0, fmt.Errorf("scheme: it is missing, and the file is of version %d, which must state it", fileVersion)
	}
	return committee.SchemeECDSA, nil
}

// Member is all that is public about a member.
type Member struct {
	Address committee.Address `json:"address"`
	// P2P ends in /p2p/ and the member's peer id. Verifiers can do without it.
	P2P string `json:"p2p"`
	// Only the members of a BLS committee have these.
	BLSKey   committee.BLSKey       `json:"bls_key,omitzero"`
	BLSProof committee.BLSSignature `json:"bls_proof,omitzero"`
}

// Describe returns the member that has this key, without its P2P.
func Describe(scheme committee.Scheme, key *committee.Key) Member {
	if scheme == committee.SchemeECDSA {
		return Member{Address: key.Address()}
	}
	public := key.BLSMember()
	return Member{Address: public.Address, BLSKey: public.Key, BLSProof: public.Proof}
}

// Scheme returns the scheme that the member was described for.
func (m Member) Scheme() committee.Scheme {
	if m.BLSKey == (committee.BLSKey{}) && m.BLSProof == (committee.BLSSignature{}) {
		return committee.SchemeECDSA
	}
	return committee.SchemeBLS
}

func (m Member) bls() committee.BLSMember {
	return committee.BLSMember{Address: m.Address, Key: m.BLSKey, Proof: m.BLSProof}
}

var errStrayKey = errors.New(`bls_key: a BLS key or proof needs "scheme": "bls" in the file`)

// Peer parses P2P.
func (m Member) Peer() (peer.AddrInfo, error) {
	if m.P2P == "" {
		return peer.AddrInfo{}, errors.New("it is missing")
	}
	info, err := peer.AddrInfoFromString(strings.TrimSpace(m.P2P))
	if err == nil && len(info.Addrs) == 1 && checkTransport(info.Addrs[0]) == nil {
		return *info, nil
	}
	return peer.AddrInfo{}, fmt.Errorf("%.120q is not an address such as /ip4/192.0.2.1/tcp/7400/p2p/ID", m.P2P)
}

// ParseAddress reads a TCP or QUIC multiaddress that names no peer.
func ParseAddress(text string) (multiaddr.Multiaddr, error) {
	address, err := multiaddr.NewMultiaddr(strings.TrimSpace(text))
	if err != nil || checkTransport(address) != nil {
		return nil, fmt.Errorf("%.120q is not an address such as /ip4/127.0.0.1/tcp/7400 or /ip4/127.0.0.1/udp/7400/quic-v1", text)
	}
	return address, nil
}

func checkTransport(address multiaddr.Multiaddr) error {
	if len(address) == 2 && address[1].Code() == multiaddr.P_TCP ||
		len(address) == 3 && address[1].Code() == multiaddr.P_UDP && address[2].Code() == multiaddr.P_QUIC_V1 {
		return nil
	}
	return errors.ErrUnsupported
}

// File is a committee file.
type File struct {
	Committee *committee.Committee
	Members   []Member

	path string
}

type committeeJSON struct {
	Version int               `json:"version"`
	Scheme  *committee.Scheme `json:"scheme,omitempty"`
	Faults  *int              `json:"faults"`
	Members []Member          `json:"members"`
}

// New checks a committee's description.
func New(scheme committee.Scheme, faults int, members []Member) (*File, error) {
	c, err := form(scheme, faults, members)
	if err != nil {
		return nil, err
	}
	numbers := map[peer.ID]int{}
	for m, member := range members {
		if member.P2P == "" {
			continue
		}
		info, err := member.Peer()
		if first, repeated := numbers[info.ID]; repeated {
			err = fmt.Errorf("its peer id repeats that of members[%d]", first)
		} else if err == nil {
			err = committeenet.CheckPeer(info.ID, member.Address)
		}
		if err != nil {
			return nil, fmt.Errorf("members[%d].p2p: %w", m, err)
		}
		numbers[info.ID] = m
	}
	return &File{Committee: c, Members: members}, nil
}

func form(scheme committee.Scheme, faults int, members []Member) (*committee.Committee, error) {
	if scheme == committee.SchemeBLS {
		signers := make([]committee.BLSMember, len(members))
		for m, member := range members {
			signers[m] = member.bls()
		}
		return committee.NewBLS(faults, signers)
	}
	addresses := make([]committee.Address, len(members))
	for m, member := range members {
		if member.Scheme() != scheme {
			return nil, fmt.Errorf("members[%d].%w", m, errStrayKey)
		}
		addresses[m] = member.Address
	}
	return committee.New(faults, addresses)
}

// Load reads a committee file.
func Load(path string) (*File, error) {
	file, err := load("committee file", path, parseCommittee)
	if err == nil {
		file.path = path
	}
	return file, err
}

func parseCommittee(data []byte) (*File, error) {
	var written committeeJSON
	if err := textfile.ParseVersioned(data, schemeVersion, &written); err != nil {
		return nil, err
	}
	if written.Faults == nil {
		return nil, errors.New("faults: it is missing")
	}
	scheme, err := schemeOf(written.Version, written.Scheme)
	if err != nil {
		return nil, err
	}
	return New(scheme, *written.Faults, written.Members)
}

// Text returns the file's content.
func (f *File) Text() []byte {
	fileVersion, scheme := head(f.Committee.Scheme())
	return format(committeeJSON{fileVersion, scheme, new(f.Committee.Faults()), f.Members})
}

// Peer returns where a member is.
func (f *File) Peer(member int) (peer.AddrInfo, error) {
	info, err := f.Members[member].Peer()
	if err != nil {
		err = fmt.Errorf("committee file %s: members[%d].p2p: %w", f.path, member, err)
	}
	return info, err
}

// Peers returns where all members are.
func (f *File) Peers() (peers []peer.AddrInfo, err error) {
	peers = make([]peer.AddrInfo, len(f.Members))
	for m := range peers {
		if peers[m], err = f.Peer(m); err != nil {
			return nil, err
		}
	}
	return peers, nil
}

func load[T any](kind, path string, parse func([]byte) (T, error)) (parsed T, err error) {
	data, err := textfile.Read(path)
	if err != nil {
		return parsed, fmt.Errorf("%s: %w", kind, err)
	}
	if parsed, err = parse(data); err != nil {
		err = fmt.Errorf("%s %s: %w", kind, path, err)
	}
	return parsed, err
}

func format(value any) []byte {
	text, _ := textfile.FormatJSON(value) // plain structs always encode
	return text
}

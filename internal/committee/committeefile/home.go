package committeefile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/multiformats/go-multiaddr"

	"github.com/colonnade-da/colonnade/internal/base/atomicfile"
	"github.com/colonnade-da/colonnade/internal/base/keyfile"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/internal/base/units"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/savid/committee"
)

// The files in a member's home.
const (
	KeyName         = "member.key"
	SettingsName    = "member.json"
	DescriptionName = "description.json"
)

// What a member's settings leave out.
const (
	DefaultQuota     = 64 << 30
	DefaultMaxExpiry = 30 * 24 * time.Hour
)

// Settings are a member's own business: no other party needs them.
type Settings struct {
	Version       int                 `json:"version"`
	Listen        []string            `json:"listen"`
	Dispersers    []committee.Address `json:"dispersers"`
	Readers       []committee.Address `json:"readers"`
	RefuseBlinded bool                `json:"refuse_blinded,omitempty"`
	Quota         units.Size          `json:"quota"`
	MaxExpiry     units.Duration      `json:"max_expiry"`
}

// Check names the first field that is wrong.
func (s Settings) Check() error {
	for i, text := range s.Listen {
		if _, err := ParseAddress(text); err != nil {
			return fmt.Errorf("listen[%d]: %w", i, err)
		}
	}
	switch {
	case slices.Contains(s.Dispersers, committee.Address{}):
		return errors.New("dispersers: no key has the zero address")
	case slices.Contains(s.Readers, committee.Address{}):
		return errors.New("readers: no key has the zero address")
	case s.Quota <= 0:
		return errors.New("quota: it must be above zero")
	case s.MaxExpiry <= 0:
		return errors.New("max_expiry: it must be above zero")
	}
	return nil
}

// Policy returns the part of the settings that the protocol enforces.
func (s Settings) Policy() committee.Policy {
	return committee.Policy{Dispersers: s.Dispersers, Readers: s.Readers, RefuseBlinded: s.RefuseBlinded, MaxExpiry: time.Duration(s.MaxExpiry)}
}

func (s Settings) text() []byte {
	// Empty lists, unlike null, show a person what to fill in.
	s.Version, s.Listen = version, append([]string{}, s.Listen...)
	s.Dispersers = append([]committee.Address{}, s.Dispersers...)
	s.Readers = append([]committee.Address{}, s.Readers...)
	return format(s)
}

// LoadSettings reads the settings in a home.
func LoadSettings(home string) (Settings, error) {
	return load("member settings", filepath.Join(home, SettingsName), parseSettings)
}

func parseSettings(data []byte) (Settings, error) {
	settings := Settings{Quota: DefaultQuota, MaxExpiry: units.Duration(DefaultMaxExpiry)}
	if err := textfile.ParseVersioned(data, version, &settings); err != nil {
		return settings, err
	}
	return settings, settings.Check()
}

type descriptionJSON struct {
	Version  int                    `json:"version"`
	Scheme   *committee.Scheme      `json:"scheme,omitempty"`
	Address  committee.Address      `json:"address"`
	P2P      string                 `json:"p2p"`
	BLSKey   committee.BLSKey       `json:"bls_key,omitzero"`
	BLSProof committee.BLSSignature `json:"bls_proof,omitzero"`
}

func (m Member) description() []byte {
	fileVersion, scheme := head(m.Scheme())
	return format(descriptionJSON{fileVersion, scheme, m.Address, m.P2P, m.BLSKey, m.BLSProof})
}

// LoadDescription reads what a member hands in to join a committee.
func LoadDescription(path string) (Member, error) {
	return load("member description", path, parseDescription)
}

func parseDescription(data []byte) (Member, error) {
	var written descriptionJSON
	if err := textfile.ParseVersioned(data, schemeVersion, &written); err != nil {
		return Member{}, err
	}
	member := Member{written.Address, written.P2P, written.BLSKey, written.BLSProof}
	info, err := member.Peer()
	if err != nil {
		return Member{}, fmt.Errorf("p2p: %w", err)
	}
	if member.Address == (committee.Address{}) {
		return Member{}, errors.New("address: it is missing or zero")
	}
	// A typo in an address would go into the committee's id for good.
	if committeenet.AddressOf(info.ID) != member.Address {
		return Member{}, errors.New("address: it is not that of the key behind p2p")
	}
	switch scheme, err := schemeOf(written.Version, written.Scheme); {
	case err != nil:
		return Member{}, err
	case scheme == committee.SchemeBLS:
		return member, member.bls().Check()
	case member.Scheme() != scheme:
		return Member{}, errStrayKey
	}
	return member, nil
}

// CreateHome makes a member's key, settings and description. The member is to
// be dialed at the given address. It replaces no file.
func CreateHome(home string, scheme committee.Scheme, dial multiaddr.Multiaddr, settings Settings) (Member, error) {
	if err := atomicfile.MkdirAll(home, 0o700); err != nil {
		return Member{}, err
	}
	for _, name := range []string{KeyName, SettingsName, DescriptionName} {
		if _, err := os.Lstat(filepath.Join(home, name)); err == nil {
			return Member{}, fmt.Errorf("%s is a member's home already: it has a %s", home, name)
		}
	}
	key, err := CreateKey(filepath.Join(home, KeyName))
	if err != nil {
		return Member{}, err
	}
	member := Describe(scheme, key)
	member.P2P = fmt.Sprintf("%s/p2p/%s", dial, committeenet.PeerID(key))
	return member, errors.Join(
		atomicfile.Create(filepath.Join(home, SettingsName), 0o644, settings.text()),
		atomicfile.Create(filepath.Join(home, DescriptionName), 0o644, member.description()))
}

// CreateKey draws a key and saves it where only its owner can read it.
func CreateKey(path string) (*committee.Key, error) {
	secret, err := keyfile.Create(path, keyfile.Secp256k1)
	if errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("%s exists, and a key is never replaced", path)
	} else if err != nil {
		return nil, err
	}
	return committee.NewKey(secret)
}

// LoadKey reads a key file.
func LoadKey(path string) (*committee.Key, error) {
	secret, err := keyfile.Load(path, keyfile.Secp256k1)
	if err != nil {
		return nil, err
	}
	key, err := committee.NewKey(secret)
	if err != nil {
		err = fmt.Errorf("key file %s: %w", path, err)
	}
	return key, err
}

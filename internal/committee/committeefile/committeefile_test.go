package committeefile

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/text/encoding/unicode"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/committee/committeenet"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func fixture(name string) string {
	return string(must(os.ReadFile(filepath.Join("testdata/v1", name))))
}

// loaders returns what matters of each kind of file, by the name of its fixture.
var loaders = map[string]func(path string) (any, error){
	"committee.json": func(path string) (any, error) {
		file, err := Load(path)
		if err != nil {
			return nil, err
		}
		peers, err := file.Peers()
		return []any{file.Committee.ID(), peers}, err
	},
	"plain.cert":       func(path string) (any, error) { return LoadCertificate(path) },
	"disperser.key":    func(path string) (any, error) { return LoadKey(path) },
	"description.json": func(path string) (any, error) { return LoadDescription(path) },
	"member.json":      func(path string) (any, error) { return LoadSettings(filepath.Dir(path)) },
}

func loadText(t *testing.T, name, text string) (any, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return loaders[name](path)
}

func TestVersion1Files(t *testing.T) {
	file, certificate := must(Load("testdata/v1/committee.json")), must(LoadCertificate("testdata/v1/plain.cert"))
	if string(file.Text()) != fixture("committee.json") || string(CertificateText(certificate)) != fixture("plain.cert") {
		t.Error("the committee file or the certificate is no longer written as in version 1")
	}
	if err := file.Committee.Verify(certificate, certificate.Commitment, time.Now()); err != nil {
		t.Error(err)
	}
	claim := file.Committee.Claim(certificate.Commitment, certificate.Expiry)
	for _, value := range [][]byte{claim[:], must(file.Committee.EVMProof(certificate))} {
		if !strings.Contains(fixture("verified.json"), `"`+hexutil.Encode(value)+`"`) {
			t.Errorf("version 1 did not print %x", value)
		}
	}
	if described := must(LoadDescription("testdata/v1/description.json")); described != file.Members[0] {
		t.Errorf("the description is %+v", described)
	}
	want := committee.Policy{
		Dispersers: []committee.Address{must(LoadKey("testdata/v1/disperser.key")).Address()}, Readers: []committee.Address{}, MaxExpiry: 36500 * 24 * time.Hour,
	}
	if settings := must(LoadSettings("testdata/v1")); !reflect.DeepEqual(settings.Policy(), want) || settings.Quota != 64<<30 {
		t.Errorf("the settings are %+v", settings)
	}
}

func TestSpellingDoesNotMatter(t *testing.T) {
	hex, key := regexp.MustCompile(`0x[0-9a-f]+`), regexp.MustCompile(`"\w+":`)
	for spelling, respell := range map[string]func(string) string{
		"a BOM":         func(s string) string { return "\ufeff" + s },
		"CRLF and tabs": strings.NewReplacer("\n", "\r\n", "  ", "\t").Replace,
		"UTF-16": func(s string) string {
			return must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s))
		},
		"upper-case hex":  func(s string) string { return hex.ReplaceAllStringFunc(s, strings.ToUpper) },
		"hex without 0x":  strings.NewReplacer(`"0x`, `"`).Replace,
		"upper-case keys": func(s string) string { return key.ReplaceAllStringFunc(s, strings.ToUpper) },
		"sorted keys": func(s string) string {
			var object map[string]json.RawMessage
			_ = json.Unmarshal([]byte(s), &object)
			return string(must(json.Marshal(object)))
		},
	} {
		for name := range loaders {
			if got, err := loadText(t, name, respell(fixture(name))); err != nil || !reflect.DeepEqual(got, must(loadText(t, name, fixture(name)))) {
				t.Errorf("%s with %s: %v, %v", name, spelling, got, err)
			}
		}
		for _, name := range []string{"committee.json", "description.json", "plain.cert"} {
			if got, err := loadText(t, name, respell(blsFixture(name))); err != nil || !reflect.DeepEqual(got, must(loadText(t, name, blsFixture(name)))) {
				t.Errorf("%s of a BLS committee with %s: %v, %v", name, spelling, got, err)
			}
		}
	}
}

func TestErrorsNameTheFileAndTheField(t *testing.T) {
	members := must(Load("testdata/v1/committee.json")).Members
	const place = "/ip4/127.0.0.1/tcp/7400/p2p/"
	edwards, _, _ := crypto.GenerateKeyPair(crypto.Ed25519, 0)
	stranger, otherKind := committeenet.PeerID(must(committee.GenerateKey())), must(peer.IDFromPrivateKey(edwards))
	first, second := members[0].Address.String(), members[1].Address.String()
	for _, test := range []struct{ name, old, replacement, want string }{
		{"committee.json", `"faults"`, `"fualts"`, `unknown key "fualts"`},
		{"committee.json", `"address"`, `"addr"`, `members[0]: unknown key "addr"`},
		{"committee.json", `"faults": 1,`, ``, "faults: it is missing"},
		{"committee.json", `"faults": 1`, `"faults": 2`, "faults: it must be less than half of the 4 members"},
		{"committee.json", `"version": 1`, `"version": 3`, "the file is of version 3"},
		{"committee.json", second, strings.ToUpper(first), "members[1].address: " + first + " repeats members[0]"},
		{"committee.json", second, second[:40], "members[1].address"},
		{"committee.json", members[1].P2P, members[0].P2P, "members[1].p2p: its peer id repeats"},
		{"committee.json", members[1].P2P, place + stranger.String(), "members[1].p2p: its peer id is that of"},
		{"committee.json", members[1].P2P, place + peer.ToCid(stranger).String(), "members[1].p2p: its peer id is that of"},
		{"committee.json", members[1].P2P, place + otherKind.String(), "members[1].p2p: its peer id holds no secp256k1 key"},
		{"committee.json", members[0].P2P, members[1].P2P, "members[0].p2p: its peer id is that of " + second},
		{"committee.json", second, "0x" + strings.Repeat("7", 40), "members[1].p2p: its peer id is that of " + second},
		{"committee.json", members[1].P2P, "127.0.0.1:7400", "members[1].p2p"},
		{"committee.json", members[1].P2P, "", "members[1].p2p: it is missing"},
		{"plain.cert", `"expiry"`, `"expires"`, `unknown key "expires"`},
		{"plain.cert", `"expiry": 4908234105,`, ``, "expiry: it is missing"},
		{"plain.cert", "\n    \"0x", "\n    \"0x00", "signatures[0]"},
		{"member.json", `"readers"`, `"reader"`, `unknown key "reader"`},
		{"member.json", `"64GiB"`, `"lots"`, "quota"},
		{"member.json", `"36500d"`, `"0s"`, "max_expiry: it must be above zero"},
		{"member.json", `"listen": []`, `"listen": ["/ip4/127.0.0.1/udp/1"]`, "listen[0]"},
		{"member.json", `"readers": []`, `"readers": ["` + strings.Repeat("0", 40) + `"]`, "readers: no key"},
		{"description.json", first, second, "address: it is not that of the key behind p2p"},
		{"description.json", `"address": "` + first + `",`, ``, "address: it is missing"},
		{"disperser.key", "secp256k1", "ed25519", "scheme"},
	} {
		_, err := loadText(t, test.name, strings.Replace(fixture(test.name), test.old, test.replacement, 1))
		if err == nil || !strings.Contains(err.Error(), test.name+": ") || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s with %q: got %v, want %q", test.name, test.replacement, err, test.want)
		}
	}
}

func TestGatewayCommitmentIsACertificate(t *testing.T) {
	want := must(LoadCertificate("testdata/v1/plain.cert"))
	commitment := slices.Concat([]byte{0x01, 0x5a, 0x02}, must(want.MarshalBinary()))
	for _, text := range []string{string(commitment), hexutil.Encode(commitment) + "\n"} {
		if got, err := loadText(t, "plain.cert", text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestCreateHomeKeepsItsKey(t *testing.T) {
	home, dial := t.TempDir(), multiaddr.StringCast("/ip4/127.0.0.1/tcp/7400")
	member := must(CreateHome(home, committee.SchemeECDSA, dial, Settings{Quota: 1, MaxExpiry: 1}))
	if _, err := CreateHome(home, committee.SchemeECDSA, dial, Settings{}); err == nil {
		t.Error("a second member took the home")
	}
	path := filepath.Join(home, KeyName)
	if must(LoadKey(path)).Address() != member.Address || must(os.Stat(path)).Mode().Perm() != 0o600 {
		t.Errorf("the key changed, or has the mode %v", must(os.Stat(path)).Mode())
	}
}

// fuzzFormat checks that what parse accepts survives being written and read again.
func fuzzFormat[T any](f *testing.F, seed string, parse func([]byte) (T, error), write func(T) []byte) {
	f.Add([]byte(fixture(seed)))
	if bls, err := os.ReadFile("testdata/v1/bls/" + seed); err == nil {
		f.Add(bls)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		parsed, err := parse(data)
		if err != nil {
			return
		}
		if again, err := parse(write(parsed)); err != nil || !bytes.Equal(write(again), write(parsed)) {
			t.Fatalf("%q is written as %q, which gives %v", data, write(parsed), err)
		}
	})
}

func FuzzCommittee(f *testing.F) { fuzzFormat(f, "committee.json", parseCommittee, (*File).Text) }

func FuzzCertificateFile(f *testing.F) {
	f.Add(append([]byte{0x01, 0x5a, 0x02, 1}, make([]byte, 40+65)...))
	fuzzFormat(f, "plain.cert", parseCertificate, func(c *committee.Certificate) []byte {
		c.Signatures = append([]committee.Signature{}, c.Signatures...) // null and [] are the same
		return CertificateText(c)
	})
}

func FuzzSettings(f *testing.F) {
	fuzzFormat(f, "member.json", parseSettings, Settings.text)
}

func FuzzDescription(f *testing.F) {
	fuzzFormat(f, "description.json", parseDescription, Member.description)
}

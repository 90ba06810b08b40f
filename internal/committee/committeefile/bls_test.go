package committeefile

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func blsFixture(name string) string { return fixture("bls/" + name) }

func TestVersion2Files(t *testing.T) {
	file, certificate := must(Load("testdata/v1/bls/committee.json")), must(LoadCertificate("testdata/v1/bls/plain.cert"))
	described := must(LoadDescription("testdata/v1/bls/description.json"))
	for name, text := range map[string][]byte{"committee.json": file.Text(), "plain.cert": CertificateText(certificate), "description.json": described.description()} {
		if string(text) != blsFixture(name) {
			t.Errorf("%s is now written as %s", name, text)
		}
	}
	if err := file.Committee.Verify(certificate, certificate.Commitment, time.Now()); err != nil {
		t.Error(err)
	}
	if proof := must(file.Committee.EVMProof(certificate)); !strings.Contains(blsFixture("verified.json"), `"`+hexutil.Encode(proof)+`"`) {
		t.Errorf("version 2 did not print %x", proof)
	}
	derived := Describe(committee.SchemeBLS, must(LoadKey("testdata/v1/bls/member.key")))
	if derived.P2P = described.P2P; derived != described || described != file.Members[0] {
		t.Errorf("the key gives %+v, and its description is %+v", derived, described)
	}
	if fromGateway := slices.Concat(altDAPrefix, must(certificate.MarshalBinary())); string(fromGateway) != blsFixture("plain.altda") {
		t.Errorf("plain.altda is now written as %x", fromGateway)
	}
	if got, err := LoadCertificate("testdata/v1/bls/plain.altda"); err != nil || !reflect.DeepEqual(got, certificate) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestErrorsInBLSFilesNameTheField(t *testing.T) {
	members, certificate := must(Load("testdata/v1/bls/committee.json")).Members, must(LoadCertificate("testdata/v1/bls/plain.cert"))
	key := func(m int) string { return hexutil.Encode(members[m].BLSKey[:]) }
	proof := func(m int) string { return hexutil.Encode(members[m].BLSProof[:]) }
	for _, test := range []struct{ name, old, replacement, want string }{
		{"committee.json", `"bls"`, `"schnorr"`, `scheme: "schnorr" is neither`},
		{"committee.json", `"bls"`, `"ecdsa"`, "members[0].bls_key: a BLS key or proof needs"},
		{"committee.json", `"scheme": "bls",`, ``, "scheme: it is missing"},
		{"committee.json", proof(2), proof(1), "members[2].bls_proof: it does not prove"},
		{"committee.json", `"bls_key": "` + key(3) + `",`, ``, "members[3].bls_key: it is missing"},
		{"committee.json", key(3), key(3)[:90], "members[3].bls_key"},
		{"description.json", key(0), key(1), "bls_proof: it does not prove"},
		{"description.json", `"bls"`, `"ecdsa"`, "a BLS key or proof needs"},
		{"plain.cert", `"bls"`, `"ecdsa"`, `needs "scheme": "bls"`},
		{"plain.cert", `"bitmap": "` + hexutil.Encode(certificate.Aggregate.Bitmap) + `",`, ``, "bitmap: it is missing"},
		{"plain.cert", `"version": 2`, `"version": 3`, "the file is of version 3"},
	} {
		_, err := loadText(t, test.name, strings.Replace(blsFixture(test.name), test.old, test.replacement, 1))
		if err == nil || !strings.Contains(err.Error(), test.name+": ") || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s with %q: got %v, want %q", test.name, test.replacement, err, test.want)
		}
	}
}

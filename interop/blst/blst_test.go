package blst

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common/hexutil"
	blst "github.com/supranational/blst/bindings/go"

	"github.com/colonnade-da/colonnade/interop/internal/binaries"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

func TestMain(m *testing.M) { binaries.Main(m, "savid") }

var (
	signatureTag  = []byte("BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_")
	possessionTag = []byte("BLS_POP_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_")
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func parse[T any](text []byte) (value T) {
	err := json.Unmarshal(text, &value)
	return must(value, err)
}

func fileWith(t *testing.T, content any) string {
	path := filepath.Join(t.TempDir(), "file")
	return must(path, os.WriteFile(path, must(json.Marshal(content)), 0o644))
}

type member struct {
	Address committee.Address `json:"address"`
	Key     hexutil.Bytes     `json:"bls_key"`
	Proof   hexutil.Bytes     `json:"bls_proof"`
}

func TestBlstAcceptsOurKeysProofsAndCertificates(t *testing.T) {
	running, path := binaries.StartCommittee(t, 10, 3, "--scheme", "bls"), fileWith(t, nil)
	binaries.Run(t, "savid", "disperse", "--committee", running.File, "--key", running.DisperserKey, "--out", path, fileWith(t, "a batch"))
	claim := parse[struct{ Claim hexutil.Bytes }](binaries.Run(t, "savid", "verify", "--json", "--committee", running.File, path)).Claim
	certificate := parse[struct{ Bitmap, Signature hexutil.Bytes }](must(os.ReadFile(path)))
	var signers []*blst.P1Affine
	for m, described := range parse[struct{ Members []member }](must(os.ReadFile(running.File))).Members {
		key := new(blst.P1Affine).Uncompress(described.Key)
		if !new(blst.P2Affine).Uncompress(described.Proof).Verify(true, key, true, blst.Message(described.Key), possessionTag) {
			t.Errorf("blst refuses the proof of possession of member %d", m)
		}
		if certificate.Bitmap[m/8]>>(m%8)&1 == 1 {
			signers = append(signers, key)
		}
	}
	signature := new(blst.P2Affine).Uncompress(certificate.Signature)
	if len(signers) != 7 || !signature.FastAggregateVerify(true, signers, blst.Message(claim), signatureTag) {
		t.Errorf("blst refuses the signature of %d members", len(signers))
	}
	if signature.FastAggregateVerify(true, signers[1:], blst.Message(claim), signatureTag) {
		t.Error("blst accepts the signature for other signers")
	}
}

func TestWeAcceptBlstsKeysProofsAndSignatures(t *testing.T) {
	var secrets []*blst.SecretKey
	var described []member
	var members []committee.BLSMember
	for m := range byte(10) {
		secret := blst.KeyGen(bytes.Repeat([]byte{m}, 32))
		key := new(blst.P1Affine).From(secret).Compress()
		proof := new(blst.P2Affine).Sign(secret, key, possessionTag).Compress()
		secrets, described = append(secrets, secret), append(described, member{committee.Address{m + 1}, key, proof})
		members = append(members, committee.BLSMember{Address: described[m].Address, Key: committee.BLSKey(key), Proof: committee.BLSSignature(proof)})
	}
	commitment, expiry := savid.Commitment{7}, time.Now().Add(time.Hour).Unix()
	claim, sum := must(committee.NewBLS(3, members)).Claim(commitment, expiry), new(blst.P2Aggregate)
	for _, secret := range secrets[2:9] {
		sum.Add(new(blst.P2Affine).Sign(secret, claim[:], signatureTag), true)
	}
	verdict := binaries.Run(t, "savid", "verify", "--committee",
		fileWith(t, map[string]any{"version": 2, "scheme": "bls", "faults": 3, "members": described}),
		fileWith(t, map[string]any{
			"version": 2, "scheme": "bls", "commitment": commitment, "expiry": expiry,
			"bitmap": "0xfc01", "signature": hexutil.Bytes(sum.ToAffine().Compress()),
		}))
	if !bytes.HasPrefix(verdict, fmt.Append(nil, "valid: 7 of 10 members keep ", commitment)) {
		t.Errorf("savid says %s", verdict)
	}
}

func TestBlstDerivesTheSameKeys(t *testing.T) {
	for seed := range byte(20) {
		key := must(committee.NewKey(bytes.Repeat([]byte{seed + 1}, 32)))
		ours, theirs := key.BLSMember(), blst.KeyGen(key.Secret(), []byte("colonnade/bls-key/v1"))
		public := new(blst.P1Affine).From(theirs).Compress()
		if !slices.Equal(ours.Key[:], public) || !slices.Equal(ours.Proof[:], new(blst.P2Affine).Sign(theirs, public, possessionTag).Compress()) {
			t.Errorf("the secret %x gives us %x, and blst %x", key.Secret(), ours.Key, public)
		}
	}
}

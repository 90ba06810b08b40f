package committeefile

import (
	"bytes"
	"errors"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
	"github.com/colonnade-da/colonnade/internal/base/textfile"
	"github.com/colonnade-da/colonnade/internal/rollup/altda"
	"github.com/colonnade-da/colonnade/savid"
	"github.com/colonnade-da/colonnade/savid/committee"
)

type certificateJSON struct {
	Version    int                     `json:"version"`
	Scheme     *committee.Scheme       `json:"scheme,omitempty"`
	Commitment *savid.Commitment       `json:"commitment"`
	Expiry     *int64                  `json:"expiry"`
	Signatures []committee.Signature   `json:"signatures,omitzero"`
	Bitmap     hexutil.Bytes           `json:"bitmap,omitempty"`
	Signature  *committee.BLSSignature `json:"signature,omitempty"`
}

// CertificateText returns the content of a certificate file.
func CertificateText(c *committee.Certificate) []byte {
	written := certificateJSON{Version: version, Commitment: &c.Commitment, Expiry: &c.Expiry, Signatures: c.Signatures}
	if c.Aggregate != nil {
		written.Version, written.Scheme = head(committee.SchemeBLS)
		written.Bitmap, written.Signature = c.Aggregate.Bitmap, &c.Aggregate.Signature
	}
	return format(written)
}

// LoadCertificate reads a certificate file, and does not verify it. The file may
// instead hold an alt-DA commitment from a gateway, as it came or in hex.
func LoadCertificate(path string) (*committee.Certificate, error) {
	return load("certificate", path, parseCertificate)
}

// altDAPrefix is the OP Stack's generic type, our layer, and the kind of payload.
var altDAPrefix = []byte{0x01, 0x5a, altda.Certificate}

func parseCertificate(data []byte) (*committee.Certificate, error) {
	binary := data
	if text, err := textfile.Decode(data); err == nil {
		if decoded, err := hexutil.Decode(string(text)); err == nil {
			binary = decoded
		}
	}
	if encoded, fromGateway := bytes.CutPrefix(binary, altDAPrefix); fromGateway {
		certificate := new(committee.Certificate)
		return certificate, certificate.UnmarshalBinary(encoded)
	}
	var written certificateJSON
	switch err := textfile.ParseVersioned(data, schemeVersion, &written); {
	case err != nil:
		return nil, err
	case written.Commitment == nil:
		return nil, errors.New("commitment: it is missing")
	case written.Expiry == nil:
		return nil, errors.New("expiry: it is missing")
	}
	aggregate, err := written.aggregate()
	if err != nil {
		return nil, err
	}
	return &committee.Certificate{Commitment: *written.Commitment, Expiry: *written.Expiry, Signatures: written.Signatures, Aggregate: aggregate}, nil
}

// aggregate returns nil for an ECDSA certificate.
func (c certificateJSON) aggregate() (*committee.Aggregate, error) {
	switch scheme, err := schemeOf(c.Version, c.Scheme); {
	case err != nil:
		return nil, err
	case scheme == committee.SchemeECDSA && (c.Bitmap != nil || c.Signature != nil):
		return nil, errors.New(`a bitmap or a single signature needs "scheme": "bls" in the file`)
	case scheme == committee.SchemeECDSA:
		return nil, nil
	case len(c.Signatures) > 0:
		return nil, errors.New("signatures: a BLS certificate has a bitmap and one signature in their place")
	case len(c.Bitmap) == 0:
		return nil, errors.New("bitmap: it is missing")
	case c.Signature == nil:
		return nil, errors.New("signature: it is missing")
	}
	return &committee.Aggregate{Bitmap: c.Bitmap, Signature: *c.Signature}, nil
}

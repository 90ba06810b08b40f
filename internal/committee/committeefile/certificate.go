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
	Version    int                   `json:"version"`
	Commitment *savid.Commitment     `json:"commitment"`
	Expiry     *int64                `json:"expiry"`
	Signatures []committee.Signature `json:"signatures"`
}

// CertificateText returns the content of a certificate file.
func CertificateText(c *committee.Certificate) []byte {
	return format(certificateJSON{version, &c.Commitment, &c.Expiry, c.Signatures})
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
	switch err := textfile.ParseVersioned(data, version, &written); {
	case err != nil:
		return nil, err
	case written.Commitment == nil:
		return nil, errors.New("commitment: it is missing")
	case written.Expiry == nil:
		return nil, errors.New("expiry: it is missing")
	}
	return &committee.Certificate{Commitment: *written.Commitment, Expiry: *written.Expiry, Signatures: written.Signatures}, nil
}

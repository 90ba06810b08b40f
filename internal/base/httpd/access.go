package httpd

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"strings"
)

// Access says who may use a server. The zero value admits every program on this
// machine, and no web page.
type Access struct {
	// Token allows everything, and ReadToken all but writing. If there is either,
	// every request needs one, except to a [Probe].
	Token, ReadToken string
	// Origins are the web origins whose pages may ask, such as "https://example.org".
	Origins []string
}

// Checked returns the settings in the form that requests are compared with.
func (a Access) Checked() (checked Access, err error) {
	// A token from a file often ends in a newline, which no header can carry.
	checked = Access{Token: strings.TrimSpace(a.Token), ReadToken: strings.TrimSpace(a.ReadToken)}
	if checked.Token != "" && checked.Token == checked.ReadToken {
		return checked, errors.New("--api-read-token is the same as --api-token, so it could write")
	}
	for _, origin := range a.Origins {
		if origin, err = parseOrigin(origin); err != nil {
			return checked, err
		}
		checked.Origins = append(checked.Origins, origin)
	}
	return checked, nil
}

func (a Access) hasToken() bool { return a.Token != "" || a.ReadToken != "" }

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

type readerKey struct{}

var errReader = Errorf(http.StatusForbidden, "this token may only read; writing needs the server's --api-token")

// MayWrite returns an error if a request to a [Mixed] route came with the read token.
func MayWrite(ctx context.Context) error {
	if ctx.Value(readerKey{}) != nil {
		return errReader
	}
	return nil
}

// guard answers those who may not ask.
func (a Access) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		var kind Kind
		if mux, ok := next.(*Mux); ok {
			kind = mux.kindOf(r)
		}
		// Pages are checked with a token too, since a browser remembers a password.
		invited, refusal := a.checkPage(w, r)
		// A load balancer's probe may send no Host header. That is safe to allow, since
		// a browser always sends one.
		if refusal == nil && !a.hasToken() && (kind != Probe || r.Host != "") {
			refusal = checkHost(r.Host)
		}
		if refusal == nil && invited && r.Method == http.MethodOptions { // a preflight request never carries a token
			answerPreflight(w)
			return
		}
		if refusal == nil && a.hasToken() && kind != Probe {
			r, refusal = a.checkToken(r, kind)
		}
		if refusal == nil {
			next.ServeHTTP(w, r)
			return
		}
		if refusal.Status == http.StatusUnauthorized {
			w.Header().Set("WWW-Authenticate", `Basic realm="colonnade"`)
		}
		w.Header().Set("Connection", "close") // a stranger does not keep one of the connections
		writeError(w, r, kind, refusal)
	})
}

// checkHost refuses a name that was rebound to loopback.
func checkHost(hostPort string) *Error {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = hostPort
	}
	if !isLoopback(host) {
		return Errorf(http.StatusForbidden, "this server answers only to localhost, not to the host %.200q; an API that is to have another name needs a token", host)
	}
	return nil
}

// checkToken checks a request's token. If it is the read token, the returned request
// is marked so for [MayWrite].
func (a Access) checkToken(r *http.Request, kind Kind) (*http.Request, *Error) {
	_, given, _ := r.BasicAuth()
	if scheme, value, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		given = strings.TrimSpace(value)
	}
	switch {
	case given == "":
		return r, Errorf(http.StatusUnauthorized, "this API needs its token, as a bearer token or as the password in the URL")
	case sameToken(given, a.Token):
		return r, nil
	case !sameToken(given, a.ReadToken):
		return r, Errorf(http.StatusUnauthorized, "the request's token is not one of this API's")
	case r.Method != http.MethodGet && r.Method != http.MethodHead && kind != Mixed:
		return r, errReader
	}
	return r.WithContext(context.WithValue(r.Context(), readerKey{}, true)), nil
}

// sameToken compares hashes, so that its timing does not reveal even the token's
// length.
func sameToken(given, token string) bool {
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

package httpd

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"strings"
)

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

// guard answers those who may not ask.
func guard(next http.Handler, token string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		// Pages are checked with a token too, since a browser remembers a password.
		refusal := checkPage(r)
		if refusal == nil && token == "" {
			refusal = checkHost(r.Host)
		} else if refusal == nil {
			refusal = checkToken(r, token)
		}
		if refusal == nil {
			next.ServeHTTP(w, r)
			return
		}
		if refusal.Status == http.StatusUnauthorized {
			w.Header().Set("WWW-Authenticate", `Basic realm="colonnade"`)
		}
		w.Header().Set("Connection", "close") // a stranger does not keep one of the connections
		writeError(w, refusal)
	})
}

// checkPage refuses what a browser sends for a page of another origin, but for
// following a link.
func checkPage(r *http.Request) *Error {
	if origin := r.Header.Get("Origin"); origin != "" && !strings.EqualFold(origin, "http://"+r.Host) && !strings.EqualFold(origin, "https://"+r.Host) {
		return Errorf(http.StatusForbidden, "a web page from %.200q may not use this API", origin)
	}
	// An image or a frame comes with no Origin, and could still start downloads.
	site := r.Header.Get("Sec-Fetch-Site")
	isLink := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
	if (site == "cross-site" || site == "same-site") && !isLink {
		return Errorf(http.StatusForbidden, "a web page from elsewhere may not use this API")
	}
	return nil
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

func checkToken(r *http.Request, token string) *Error {
	_, given, _ := r.BasicAuth()
	if scheme, value, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		given = strings.TrimSpace(value)
	}
	// Hashed, so that the time does not even tell the length.
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	if subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
		return Errorf(http.StatusUnauthorized, "this API needs its token, as a bearer token or as the password in the URL")
	}
	return nil
}

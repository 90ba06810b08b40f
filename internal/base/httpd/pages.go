package httpd

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"
)

// parseOrigin returns an origin as browsers write it.
func parseOrigin(text string) (string, error) {
	parsed, err := url.Parse(strings.ToLower(strings.TrimSpace(text)))
	if err != nil || parsed.Scheme == "" || parsed.Hostname() == "" || parsed.User != nil || strings.Trim(parsed.Path, "/")+parsed.RawQuery+parsed.Fragment != "" ||
		strings.ContainsFunc(parsed.Host, func(r rune) bool { return r == '*' || r == ',' || r > unicode.MaxASCII }) {
		return "", fmt.Errorf("--api-origin takes one origin in ASCII, such as https://example.org, with no path or wildcard, and not %q", text)
	}
	usualPort := map[string]string{"http": ":80", "https": ":443"}[parsed.Scheme]
	return parsed.Scheme + "://" + strings.TrimSuffix(parsed.Host, usualPort), nil
}

// checkPage refuses what a browser sends for a page of another origin, but for
// following a link. A page of an invited origin is allowed to read its answer.
func (a Access) checkPage(w http.ResponseWriter, r *http.Request) (invited bool, _ *Error) {
	origin := r.Header.Get("Origin")
	if len(a.Origins) > 0 {
		w.Header().Add("Vary", "Origin")
	}
	if slices.Contains(a.Origins, strings.ToLower(origin)) {
		w.Header().Set("Access-Control-Allow-Origin", origin)
		w.Header().Set("Access-Control-Expose-Headers", "Retry-After")
		return true, nil
	}
	if origin != "" && !strings.EqualFold(origin, "http://"+r.Host) && !strings.EqualFold(origin, "https://"+r.Host) {
		return false, Errorf(http.StatusForbidden, "a web page from %.200q may not use this API", origin)
	}
	// An image or a frame comes with no Origin, and could still start downloads.
	site := r.Header.Get("Sec-Fetch-Site")
	isLink := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
	if (site == "cross-site" || site == "same-site") && !isLink {
		return false, Errorf(http.StatusForbidden, "a web page from elsewhere may not use this API")
	}
	return false, nil
}

// answerPreflight tells a browser what an invited page may send.
func answerPreflight(w http.ResponseWriter) {
	w.Header().Set("Access-Control-Allow-Methods", "GET, HEAD, POST")
	w.Header().Set("Access-Control-Allow-Headers", "Authorization, Cache-Control, Content-Encoding, Content-Type, Idempotency-Key, Last-Event-ID")
	w.Header().Set("Access-Control-Allow-Private-Network", "true")
	w.Header().Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
}

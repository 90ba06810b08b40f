package httpapi

import (
	"net/http"
	"net/url"
	"strconv"
	"unicode/utf8"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
)

func badRequest(format string, args ...any) error {
	return httpd.Errorf(http.StatusBadRequest, format, args...)
}

// queryOf refuses what [url.URL.Query] would drop without a word.
func queryOf(r *http.Request) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, badRequest("the query: %s", err)
	}
	return query, nil
}

func number(name, text string, most uint64) (uint64, error) {
	value, err := strconv.ParseUint(text, 10, 64)
	if err != nil || value < 1 || value > most {
		return 0, badRequest("%s must be a whole number from 1 to %d, not %.40q", name, most, text)
	}
	return value, nil
}

func heightOf(r *http.Request) (uint64, error) {
	return number("the height", r.PathValue("height"), chain.MaxHeight)
}

func namespaceOf(r *http.Request) (string, error) {
	query, err := queryOf(r)
	if err != nil {
		return "", err
	}
	namespace := query.Get("namespace")
	if len(namespace) > chain.MaxNamespaceSize || !utf8.ValidString(namespace) {
		return "", badRequest("the namespace must be UTF-8 text of at most %d bytes", chain.MaxNamespaceSize)
	}
	return namespace, nil
}

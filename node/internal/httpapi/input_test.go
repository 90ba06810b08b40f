package httpapi

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/internal/base/httpd"
	"github.com/colonnade-da/colonnade/ledger"
)

func statusOf(err error) int {
	if answer, ok := errors.AsType[*httpd.Error](err); ok {
		return answer.Status
	}
	return 0
}

func TestTheLeastFinalCauseDecides(t *testing.T) {
	if !slices.IsSortedFunc(statuses, func(a, b class) int { return b.status - a.status }) {
		t.Error("503 must come before 410, and that before 404")
	}
	for i, first := range statuses {
		for _, later := range statuses[i:] {
			for _, cause := range first.causes {
				if err := classify(errors.Join(later.causes[0], cause)); statusOf(err) != first.status {
					t.Errorf("%q is %d, want %d", err, statusOf(err), first.status)
				}
			}
		}
	}
}

func TestALongListIsRefusedUnparsed(t *testing.T) {
	for _, element := range []string{"{},", "null,", "0,"} {
		body := []byte("[" + strings.Repeat(element, 1_000_000) + "not JSON")
		if _, _, err := parseTransfers(body); statusOf(err) != http.StatusRequestEntityTooLarge {
			t.Errorf("a million of %q: %v", element, err)
		}
	}
	one, _ := json.Marshal(ledger.Transfer{})
	if commas := strings.Count(string(one), ",") + 1; commas != transferFields {
		t.Errorf("a transfer in a list takes %d commas, so the longest list is miscounted", commas)
	}
}

func FuzzTransfers(f *testing.F) {
	one, _ := json.Marshal(ledger.Transfer{Amount: 1 << 63, Nonce: 2})
	for _, seed := range []string{string(one), "\ufeff [" + string(one) + ", null]", "[]", "null", "\xff\xfe{\x00}\x00", `{"nonce": 1, "Nonce": 2}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		transfers, isList, err := parseTransfers(body)
		if err != nil {
			if statusOf(err)/100 != 4 {
				t.Errorf("%v is not laid to the client", err)
			}
			return
		}
		encoded, _ := json.Marshal(append([]ledger.Transfer{}, transfers...))
		if again, _, err := parseTransfers(encoded); err != nil || !slices.Equal(again, transfers) || !isList && len(transfers) != 1 {
			t.Errorf("%q gives %v, and then %v, %v", body, transfers, again, err)
		}
	})
}

func FuzzParameters(f *testing.F) {
	f.Add("namespace=a+b&namespace=c", "1")
	f.Add("namespace=%ff", "18446744073709551616")
	f.Fuzz(func(t *testing.T, query, heightText string) {
		r := &http.Request{URL: &url.URL{RawQuery: query}}
		r.SetPathValue("height", heightText)
		if namespace, err := namespaceOf(r); len(namespace) > chain.MaxNamespaceSize || !utf8.ValidString(namespace) || err != nil && statusOf(err) != http.StatusBadRequest {
			t.Errorf("%q gives %q, %v", query, namespace, err)
		}
		if height, err := heightOf(r); err == nil && (height < 1 || height > chain.MaxHeight) || err != nil && statusOf(err) != http.StatusBadRequest {
			t.Errorf("%q gives %d, %v", heightText, height, err)
		}
	})
}

package httpd

import (
	"encoding/json"
	"net/http"
)

// List decodes the JSON list that comes next. Errors call its items by the name in
// what. It fails if there are more than most, since a short text can hold very many
// items, and each takes memory.
func List[T any](decoder *json.Decoder, what string, most int) (items []T, err error) {
	if opening, err := decoder.Token(); err != nil || opening != json.Delim('[') {
		return nil, Errorf(http.StatusBadRequest, "the %s must be a JSON list", what)
	}
	for decoder.More() {
		if len(items) == most {
			return nil, Errorf(http.StatusRequestEntityTooLarge, "a request may hold at most %d %s", most, what)
		}
		items = append(items, *new(T))
		if err := decoder.Decode(&items[len(items)-1]); err != nil {
			return nil, Errorf(http.StatusBadRequest, "item %d of the %s: %.300s", len(items)-1, what, err)
		}
	}
	if _, err := decoder.Token(); err != nil {
		return nil, Errorf(http.StatusBadRequest, "the list of %s does not end: %s", what, err)
	}
	return items, nil
}

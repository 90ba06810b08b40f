package textfile

import (
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/colonnade-da/colonnade/internal/base/hexutil"
)

type item struct {
	Key hexutil.Bytes `json:"key"`
	N   uint8         `json:"n"`
}

type document struct {
	Version int    `json:"version"`
	Name    string `json:"name"`
	Items   []item `json:"items"`
}

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	want := document{Name: "Zürich 東京", Items: []item{{Key: []byte{0xab}, N: 3}}}
	for _, text := range []string{
		`{"name": "Zürich 東京", "items": [{"key": "0xab", "n": 3}]}`,
		"\r\n{\r\n\t\"Items\": [{\"N\": 3, \"key\": \"AB\"}],\r\n\t\"NAME\": \"Zürich 東京\"\r\n}\r\n\x1a",
	} {
		for _, e := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM,
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
			unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
			utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		} {
			saved, _ := e.NewEncoder().Bytes([]byte(text))
			var got document
			if err := ParseVersioned(saved, 1, &got); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%v: got %+v, %v", e, got, err)
			}
		}
	}
}

func TestErrorsNameThePlace(t *testing.T) {
	for text, want := range map[string]string{
		`{"nome": "x"}`:                     `unknown key "nome"; the keys here are version, name, items`,
		`{"items": [{}, {"kye": 1}]}`:       `items[1]: unknown key "kye"`,
		`{"items": [{"key": "xyz"}]}`:       `items[0].key: "xyz" is not`,
		`{"items": [{"n": 256}]}`:           `items[0].n: want a whole number`,
		`{"name": 7}`:                       `name: want text in quotes, not 7`,
		`{"items": {}}`:                     `items: want a list`,
		`{"name": "a", "Name": "b"}`:        `the key "Name" appears twice`,
		"{\n\"name\": \"a\",\n}":            `line 3 is not valid JSON`,
		"{}\n{}":                            `line 2 is not valid JSON`,
		"{\n\"name\": \"Z\xfcrich\"}":       `line 2 is not UTF-8`,
		" \n":                               `empty`,
		`[]`:                                `want an object`,
		`{"version": 2, "novelty": "more"}`: `the file is of version 2`,
	} {
		if err := ParseVersioned([]byte(text), 1, new(document)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParseJSON(f *testing.F) {
	f.Add([]byte(`{"version":1,"name":"a","items":[{"key":"0x01","n":1}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second document
		if ParseVersioned(data, 1, &first) != nil {
			return
		}
		text, _ := FormatJSON(first)
		if err := ParseJSON(text, &second); err != nil || first.Name != second.Name || len(first.Items) != len(second.Items) {
			t.Fatalf("%+v came back as %+v, %v", first, second, err)
		}
	})
}

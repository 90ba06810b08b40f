package hexutil

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
)

func TestEverySpellingReadsTheSame(t *testing.T) {
	for _, text := range []string{"0x00abff", "00abff", "0X00ABFF", " 0x00aBfF\r\n"} {
		var got [3]byte
		if err := DecodeInto(got[:], text); err != nil || got != [3]byte{0, 0xab, 0xff} {
			t.Errorf("%q: got %x, %v", text, got, err)
		}
	}
}

func TestRefusalIsShortAndChangesNothing(t *testing.T) {
	for _, text := range []string{"", "0x", "0xab", "0xabcdef", "0xabc", "0x0xab", "ab cd", "abzz", strings.Repeat("ab", 5000), strings.Repeat("z", 5000)} {
		got := [2]byte{1, 2}
		if err := DecodeInto(got[:], text); err == nil || len(err.Error()) > 150 || got != [2]byte{1, 2} {
			t.Errorf("%.20q: got %x, %v", text, got, err)
		}
	}
}

func TestBytesAreHexInJSON(t *testing.T) {
	var got []Bytes
	if err := json.Unmarshal([]byte(`["AB01", ""]`), &got); err != nil {
		t.Fatal(err)
	}
	if text, err := json.Marshal(got); err != nil || string(text) != `["0xab01","0x"]` || got[0].String() != "0xab01" {
		t.Errorf("got %s, %v", text, err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(" 0XaB01\n")
	f.Fuzz(func(t *testing.T, text string) {
		if b, err := Decode(Encode([]byte(text))); err != nil || !bytes.Equal(b, []byte(text)) {
			t.Fatalf("the bytes came back as %x, %v", b, err)
		}
		if b, err := Decode(text); err == nil && Encode(b)[2:] != strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "0x") {
			t.Fatalf("it reads as %x", b)
		}
	})
}

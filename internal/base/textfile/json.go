package textfile

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
)

// ParseJSON decodes data into the struct or map that into points to, and leaves
// alone the fields that data does not set. Unlike encoding/json it refuses an
// unknown or repeated key, and names the field of every error. Keys match in
// any letter case.
func ParseJSON(data []byte, into any) error {
	text, err := Decode(data)
	if err != nil {
		return err
	}
	var raw json.RawMessage
	if err := json.Unmarshal(text, &raw); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return fmt.Errorf("line %d is not valid JSON: %w", 1+bytes.Count(text[:max(0, syntax.Offset-1)], []byte("\n")), err)
		}
		return err
	}
	return assign(raw, reflect.ValueOf(into).Elem(), "")
}

// ParseVersioned is ParseJSON for a format with a "version" key. A file of a
// later version is refused as such, and not for the keys that it has added.
func ParseVersioned(data []byte, newest int, into any) error {
	text, err := Decode(data)
	if err != nil {
		return err
	}
	var head struct{ Version *int }
	if json.Unmarshal(text, &head) == nil && head.Version != nil && (*head.Version < 1 || *head.Version > newest) {
		return fmt.Errorf("version: this release reads version %d, and the file is of version %d", newest, *head.Version)
	}
	return ParseJSON(text, into)
}

// FormatJSON returns value as indented JSON with a final newline.
func FormatJSON(value any) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(value)
	return out.Bytes(), err
}

func assign(raw json.RawMessage, target reflect.Value, path string) error {
	_, isJSON := target.Addr().Interface().(json.Unmarshaler)
	_, isText := target.Addr().Interface().(encoding.TextUnmarshaler)
	switch kind := target.Kind(); {
	case isJSON || isText:
	case kind == reflect.Struct || kind == reflect.Map:
		return assignObject(raw, target, path)
	case kind == reflect.Slice:
		var items []json.RawMessage
		if json.Unmarshal(raw, &items) != nil {
			return at(path, errors.New("want a list in [ ]"))
		}
		target.Set(reflect.MakeSlice(target.Type(), len(items), len(items)))
		for i, item := range items {
			if err := assign(item, target.Index(i), fmt.Sprintf("%s[%d]", path, i)); err != nil {
				return err
			}
		}
		return nil
	}
	err := json.Unmarshal(raw, target.Addr().Interface())
	if _, mismatch := errors.AsType[*json.UnmarshalTypeError](err); mismatch {
		want := "a whole number in range"
		if isText || target.Kind() == reflect.String {
			want = "text in quotes"
		} else if target.Kind() == reflect.Bool {
			want = "true or false"
		}
		err = fmt.Errorf("want %s, not %.40s", want, strings.Join(strings.Fields(string(raw)), " "))
	}
	return at(path, err)
}

func assignObject(raw json.RawMessage, target reflect.Value, path string) error {
	decoder := json.NewDecoder(bytes.NewReader(raw))
	if open, _ := decoder.Token(); open != json.Delim('{') {
		return at(path, errors.New("want an object in { }"))
	}
	seen := map[string]bool{}
	for decoder.More() {
		token, err := decoder.Token()
		var value json.RawMessage
		if err = errors.Join(err, decoder.Decode(&value)); err != nil {
			return at(path, err)
		}
		written, _ := token.(string)
		key := strings.ToLower(written)
		if seen[key] {
			return at(path, fmt.Errorf("the key %q appears twice", written))
		}
		seen[key] = true
		var field reflect.Value
		if target.Kind() == reflect.Map {
			field = reflect.New(target.Type().Elem()).Elem()
		} else if field, err = fieldNamed(target, key); err != nil {
			return at(path, fmt.Errorf("unknown key %q; %w", written, err))
		}
		if err := assign(value, field, strings.TrimPrefix(path+"."+key, ".")); err != nil {
			return err
		}
		if target.Kind() == reflect.Map {
			if target.IsNil() {
				target.Set(reflect.MakeMap(target.Type()))
			}
			target.SetMapIndex(reflect.ValueOf(key), field)
		}
	}
	return nil
}

func fieldNamed(object reflect.Value, key string) (reflect.Value, error) {
	var known []string
	for i := range object.NumField() {
		name, _, _ := strings.Cut(object.Type().Field(i).Tag.Get("json"), ",")
		if name == "" || name == "-" {
			continue
		}
		if name == key {
			return object.Field(i), nil
		}
		known = append(known, name)
	}
	return reflect.Value{}, fmt.Errorf("the keys here are %s", strings.Join(known, ", "))
}

func at(path string, err error) error {
	if err == nil || path == "" {
		return err
	}
	return fmt.Errorf("%s: %w", path, err)
}

package httpapi_test

import (
	"bytes"
	"encoding"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/colonnade-da/colonnade/api"
	"github.com/colonnade-da/colonnade/chain"
	"github.com/colonnade-da/colonnade/ledger"
	"github.com/colonnade-da/colonnade/node/internal/httpapi"
	"github.com/colonnade-da/colonnade/node/internal/telemetry"
)

// item is the part of a schema, parameter or response that these tests read.
type item struct {
	Ref                         string `json:"$ref"`
	Type, Pattern               string
	Enum                        []string
	Properties                  map[string]*item
	Items, AdditionalProperties *item
	AnyOf                       []*item
	Required                    any // a schema's names, or a parameter's true
	Name, In                    string
	Content                     map[string]struct{ Schema *item }
}

type operation struct {
	Parameters []*item
	Responses  map[string]*item
}

var spec = func() (s struct {
	Paths      map[string]map[string]operation
	Components map[string]map[string]*item
}) {
	err := json.Unmarshal([]byte(api.OpenAPI()), &s)
	return must(s, err)
}()

func component(ref string) *item {
	section, name, _ := strings.Cut(strings.TrimPrefix(ref, "#/components/"), "/")
	return spec.Components[section][name]
}

func (i *item) resolved() *item {
	if i.Ref != "" {
		return component(i.Ref)
	}
	return i
}

func (i *item) requires(name string) bool {
	names, _ := i.Required.([]any)
	return slices.Contains(names, any(name))
}

// operations returns the file's routes, spelled as patterns.
func operations() map[string]operation {
	found := map[string]operation{}
	for path, methods := range spec.Paths {
		for method, op := range methods {
			found[strings.ToUpper(method)+" "+path] = op
		}
	}
	return found
}

func TestOpenAPIListsTheRoutes(t *testing.T) {
	var served []string
	for _, pattern := range (&httpapi.Node{Network: new(chain.Network), Metrics: telemetry.NewMetrics()}).Routes().Patterns() {
		served = append(served, strings.ReplaceAll(pattern, "...", ""))
	}
	slices.Sort(served)
	if described := slices.Sorted(maps.Keys(operations())); !slices.Equal(described, served) {
		t.Errorf("described: %q\nserved:    %q", described, served)
	}
	for pattern, op := range operations() {
		var declared []string
		for _, parameter := range op.Parameters {
			if parameter = parameter.resolved(); parameter.In == "path" {
				declared = append(declared, "{"+parameter.Name+"}")
			}
		}
		if !slices.Equal(declared, regexp.MustCompile(`{\w+}`).FindAllString(pattern, -1)) {
			t.Errorf("%s declares %q", pattern, declared)
		}
	}
	for _, ref := range regexp.MustCompile(`#/[^"]+`).FindAllString(api.OpenAPI(), -1) {
		if component(ref) == nil {
			t.Errorf("%s leads nowhere", ref)
		}
	}
}

func TestOpenAPIHasTheFieldsOfTheTypes(t *testing.T) {
	for _, value := range []any{
		api.NodeStatus{}, api.Block{}, httpapi.Range{}, api.Blob{}, api.Submission{}, api.Receipt{}, api.Outcome{}, api.Account{}, api.Event{}, api.Error{}, ledger.Transfer{},
	} {
		goType := reflect.TypeOf(value)
		compare(t, goType.Name(), goType, spec.Components["schemas"][goType.Name()])
	}
}

func compare(t *testing.T, where string, goType reflect.Type, schema *item) {
	if schema == nil {
		t.Errorf("%s has no schema", where)
		return
	}
	schema = schema.resolved()
	want := "integer"
	switch kind := goType.Kind(); {
	case kind == reflect.Pointer:
		compare(t, where, goType.Elem(), schema)
		return
	case kind == reflect.String || goType == reflect.TypeFor[[]byte]() || goType.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		want = "string"
	case kind == reflect.Bool:
		want = "boolean"
	case kind == reflect.Slice:
		want = "array"
		compare(t, where+"[]", goType.Elem(), schema.Items)
	case kind == reflect.Map:
		want = "object"
		compare(t, where+"[]", goType.Elem(), schema.AdditionalProperties)
	case kind == reflect.Struct:
		want = "object"
		compareFields(t, where, goType, schema)
	}
	if schema.Type != want {
		t.Errorf("%s is described as %q, want %q", where, schema.Type, want)
	}
}

func compareFields(t *testing.T, where string, goType reflect.Type, schema *item) {
	left := maps.Clone(schema.Properties)
	for field := range goType.Fields() {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if name == "-" {
			continue
		}
		compare(t, where+"."+name, field.Type, left[name])
		if delete(left, name); schema.requires(name) == strings.Contains(options, "omit") {
			t.Errorf("%s.%s: required is %t, but its tag has %q", where, name, schema.requires(name), options)
		}
	}
	for name := range left {
		t.Errorf("%s.%s is described, and does not exist", where, name)
	}
}

// validate is stricter than JSON Schema: it also refuses a field that is not described.
func (i *item) validate(value any) error {
	i = i.resolved()
	if slices.ContainsFunc(i.AnyOf, func(choice *item) bool { return choice.validate(value) == nil }) {
		return nil
	}
	fits := false
	switch value := value.(type) {
	case bool:
		fits = i.Type == "boolean"
	case float64:
		fits = i.Type == "integer"
	case string:
		fits = i.Type == "string" && (i.Enum == nil || slices.Contains(i.Enum, value)) && must(regexp.MatchString(i.Pattern, value))
	case []any:
		if fits = i.Type == "array"; fits {
			for _, element := range value {
				if err := i.Items.validate(element); err != nil {
					return err
				}
			}
		}
	case map[string]any:
		if i.Type == "object" {
			return i.validateObject(value)
		}
	}
	if !fits {
		return fmt.Errorf("%.100v does not fit its schema", value)
	}
	return nil
}

func (i *item) validateObject(object map[string]any) error {
	for name := range i.Properties {
		if _, has := object[name]; !has && i.requires(name) {
			return fmt.Errorf("%s is missing", name)
		}
	}
	for name, value := range object {
		schema := i.Properties[name]
		if schema == nil {
			schema = i.AdditionalProperties
		}
		if schema == nil && i.Properties != nil {
			return fmt.Errorf("%s is not described", name)
		} else if schema == nil {
			continue
		}
		if err := schema.validate(value); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// described routes a request to its place in the file.
var described = func() *http.ServeMux {
	mux := http.NewServeMux()
	for pattern := range operations() {
		mux.Handle(pattern, http.NotFoundHandler())
	}
	return mux
}()

// audited fails its test on any answer that openapi.json does not foresee.
type audited struct {
	t    *testing.T
	next http.RoundTripper
}

func (a audited) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := a.next.RoundTrip(request)
	if _, pattern := described.Handler(request); err == nil {
		if err := audit(operations()[pattern], response); err != nil {
			a.t.Errorf("%s %.100s answered %d: %v", request.Method, request.URL.Path, response.StatusCode, err)
		}
	}
	return response, err
}

func audit(op operation, response *http.Response) error {
	declared := op.Responses[strconv.Itoa(response.StatusCode)]
	if op.Responses == nil { // no such route, which is refused like anything else
		declared = spec.Components["responses"]["NotFound"]
	} else if declared == nil {
		return fmt.Errorf("the status is none of %q", slices.Sorted(maps.Keys(op.Responses)))
	}
	mediaType, _, _ := strings.Cut(response.Header.Get("Content-Type"), ";")
	content, ok := declared.resolved().Content[mediaType]
	if declared.resolved().Content == nil && response.ContentLength == 0 {
		return nil
	}
	if !ok {
		return fmt.Errorf("the type %q is not described", mediaType)
	} else if mediaType != "application/json" {
		return nil
	}
	body, err := io.ReadAll(response.Body)
	_ = response.Body.Close()
	response.Body = io.NopCloser(bytes.NewReader(body))
	var value any
	if err == nil {
		err = json.Unmarshal(body, &value)
	}
	if err != nil {
		return err
	}
	return content.Schema.validate(value)
}

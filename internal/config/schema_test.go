package config

import (
	"os"
	"regexp"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

const publishedSchema = "../../docs/ringfill.schema.json"

func TestPublishedSchemaIsCurrent(t *testing.T) {
	want, err := Schema()
	if err != nil {
		t.Fatal(err)
	}
	got, err := os.ReadFile(publishedSchema)
	if err != nil || string(got) != string(want) {
		t.Errorf("out of date (%v); run: go run ./cmd/host schema > docs/ringfill.schema.json", err)
	}
}

func TestSchemaAgreesWithParse(t *testing.T) {
	published, err := jsonschema.NewCompiler().Compile(publishedSchema)
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("N", "5")
	for text, valid := range map[string]bool{
		fullText(t):                          true,
		groupWith("max_loads: ${N}"):         true,
		groupWith("ttl: 1 day"):              true,
		groupWith("negative_ttl: 0"):         true,
		groupWith("known_keys: {}"):          true,
		loaderWith("http: 'http://a/{key}'"): true,
		"auth:\nlisten: 80\n" + oneGroup:     true,
		"listen: 80":                         false,
		"cluster:\n" + oneGroup:              false,
		"groups: {a b: {loader: {file: .}}}": false,
		groupWith("memroy: 1MiB"):            false,
		groupWith("memory: 256"):             false,
		groupWith("ttl: 300"):                false,
		groupWith("max_loads: 0"):            false,
		groupWith("ttl_jitter: 1"):           false,
		groupWith("eviction: lfu"):           false,
		loaderWith("sql: {dsn: 'sqlite:a'}"): false,
	} {
		_, parseErr := Parse("ringfill.yaml", []byte(text))
		schemaErr := published.Validate(plainDocument(t, text))
		if (parseErr == nil) != valid || (schemaErr == nil) != valid {
			t.Errorf("want valid = %v, got %v from Parse and %v from the schema for:\n%s", valid, parseErr, schemaErr, text)
		}
	}
}

func TestManualNamesEveryField(t *testing.T) {
	manual, err := os.ReadFile("../../docs/config.md")
	if err != nil {
		t.Fatal(err)
	}
	rootSchema().walk(nil, func(parents []string, name string) {
		if !regexp.MustCompile("[`.]" + regexp.QuoteMeta(name) + "[`.]").Match(manual) {
			t.Errorf("docs/config.md does not name %s under %v", name, parents)
		}
	})
}

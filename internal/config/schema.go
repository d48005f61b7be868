package config

import (
	"encoding/json"
	"maps"
	"slices"
)

// variablePattern lets a value with a variable pass, whatever its field.
const variablePattern = `\$\{`

// schema is the part of JSON Schema, draft 7, that the shapes need.
type schema struct {
	Dialect     string             `json:"$schema,omitempty"`
	Title       string             `json:"title,omitempty"`
	Description string             `json:"description,omitempty"`
	Type        []string           `json:"type,omitempty"`
	Default     any                `json:"default,omitempty"`
	Enum        []string           `json:"enum,omitempty"`
	Pattern     string             `json:"pattern,omitempty"`
	Minimum     *int               `json:"minimum,omitempty"`
	Maximum     *int               `json:"maximum,omitempty"`
	Below       *int               `json:"exclusiveMaximum,omitempty"`
	AnyOf       []*schema          `json:"anyOf,omitempty"`
	Items       *schema            `json:"items,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Names       *schema            `json:"propertyNames,omitempty"`
	Additional  any                `json:"additionalProperties,omitempty"` // false or a *schema
}

func rootSchema() *schema {
	root := defaultConfig().shape("").schema()
	root.Dialect, root.Title = "http://json-schema.org/draft-07/schema#", "Ringfill configuration"
	return root
}

// Schema returns the JSON Schema of the config file, for editors. It covers
// each field by itself; rules that span fields are left to [Load].
func Schema() ([]byte, error) {
	out, err := json.MarshalIndent(rootSchema(), "", "  ")
	return append(out, '\n'), err
}

// walk visits every field below s with the names that lead to it. A name that
// the user chooses is NAME.
func (s *schema) walk(parents []string, visit func(parents []string, name string)) {
	for _, name := range slices.Sorted(maps.Keys(s.Properties)) {
		visit(parents, name)
		s.Properties[name].walk(append(slices.Clip(parents), name), visit)
	}
	if entry, ok := s.Additional.(*schema); ok {
		entry.walk(append(slices.Clip(parents), "NAME"), visit)
	}
}

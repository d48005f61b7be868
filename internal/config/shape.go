package config

import (
	"regexp"
	"slices"
	"strings"
)

// A shape reads a node into the variable it was made for, and describes what
// it accepts. Building both at once keeps the JSON Schema equal to the code.
type shape struct {
	read   func(*node) error
	schema func() *schema
}

// A field is one named entry of an object.
type field struct {
	name  string
	shape shape
	doc   string
}

// then adds a check that runs once the node has been read.
func (s shape) then(check func(*node) error) shape {
	return shape{schema: s.schema, read: func(n *node) error {
		if err := s.read(n); err != nil {
			return err
		}
		return check(n)
	}}
}

// require makes fields of an object mandatory.
func (s shape) require(names ...string) shape {
	checked := s.then(func(n *node) error {
		for _, name := range names {
			if c := n.child(name); c == nil || c.kind == scalarNode && c.text == "" {
				return n.at(name).errorf("is missing; add it: %s", s.schema().Properties[name].Description)
			}
		}
		return nil
	})
	checked.schema = func() *schema {
		out := s.schema()
		out.Type, out.Required = []string{"object"}, names
		return out
	}
	return checked
}

// object is a mapping with fixed names. One with all its lines commented out
// counts as empty.
func object(fields ...field) shape {
	describe := func() *schema {
		out := &schema{Type: []string{"object", "null"}, Properties: map[string]*schema{}, Additional: false}
		for _, f := range fields {
			out.Properties[f.name] = f.shape.schema()
			out.Properties[f.name].Description = f.doc
		}
		return out
	}
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.name
	}
	return shape{schema: describe, read: func(n *node) error {
		return eachEntry(n, listFields(names), func(entry *node) error {
			i := slices.Index(names, entry.name)
			if i < 0 {
				return unknownField(entry, names)
			}
			return fields[i].shape.read(entry)
		})
	}}
}

// optional is a section that is nil unless the file has it. Its presence turns
// something on, so a bare name with nothing under it is refused as ambiguous.
func optional[T any](into **T, initial T, shapeOf func(*T) shape) shape {
	inner := shapeOf(&initial)
	return shape{
		read: func(n *node) error {
			if n.kind == nullNode {
				return n.want(mappingNode)
			}
			*into = &initial
			return inner.read(n)
		},
		schema: func() *schema {
			out := inner.schema()
			out.Type = slices.DeleteFunc(out.Type, func(t string) bool { return t == "null" })
			return out
		},
	}
}

// A nameRule says which names a dictionary takes.
type nameRule struct {
	pattern *regexp.Regexp
	advice  string
}

// dictionary is a mapping whose names the user chooses.
func dictionary[T any](into *map[string]T, names nameRule, initial T, shapeOf func(*T) shape) shape {
	return shape{
		read: func(n *node) error {
			return eachEntry(n, "give each entry a name of your choice, and no dash", func(entry *node) error {
				if !names.pattern.MatchString(entry.name) {
					return entry.errorf("%s", names.advice)
				}
				value := initial
				if err := shapeOf(&value).read(entry); err != nil {
					return err
				}
				if *into == nil {
					*into = map[string]T{}
				}
				(*into)[entry.name] = value
				return nil
			})
		},
		schema: func() *schema {
			return &schema{
				Type:       []string{"object", "null"},
				Names:      &schema{Pattern: names.pattern.String()},
				Additional: shapeOf(&initial).schema(),
			}
		},
	}
}

// eachEntry visits the entries of a mapping. The advice is for when n is none.
func eachEntry(n *node, advice string, visit func(*node) error) error {
	if n.kind == scalarNode && gluedPair.MatchString(n.text) {
		advice = "put a colon and a space after each name"
	}
	if n.kind != mappingNode && n.kind != nullNode {
		return n.errorf("needs %s, not %s; %s", mappingNode, n.kind, advice)
	}
	for _, entry := range n.children {
		if err := visit(entry); err != nil {
			return err
		}
	}
	return nil
}

// list is a sequence of texts. A single value stands for a list too, split at
// the separators, so that one variable can hold all of it.
func list(into *[]string, separators string, shapeOf func(*string) shape) shape {
	return shape{
		read: func(n *node) error {
			switch n.kind {
			case scalarNode:
				n.kind = listNode
				for _, word := range strings.FieldsFunc(n.text, func(r rune) bool { return strings.ContainsRune(separators, r) }) {
					item := &node{kind: scalarNode, parent: n, line: n.line, text: word}
					if n.text == n.written {
						item.written = word
					}
					n.children = append(n.children, item)
				}
			case mappingNode:
				return n.want(listNode)
			}
			*into = make([]string, len(n.children))
			for i, item := range n.children {
				if err := shapeOf(&(*into)[i]).read(item); err != nil {
					return err
				}
			}
			return nil
		},
		schema: func() *schema {
			return &schema{Type: []string{"array", "string", "null"}, Items: shapeOf(new(string)).schema()}
		},
	}
}

// shorthand lets a single value stand for the first field of an object, which
// is mandatory.
func shorthand(main field, others ...field) shape {
	long := object(append([]field{main}, others...)...).require(main.name)
	return shape{
		read: func(n *node) error {
			if n.kind == scalarNode {
				return main.shape.read(n)
			}
			return long.read(n)
		},
		schema: func() *schema {
			out := long.schema()
			out.Type = append(out.Type, "string")
			return out
		},
	}
}

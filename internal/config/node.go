package config

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// nodeKind is what a node holds, worded for an error message.
type nodeKind string

const (
	nullNode    nodeKind = "nothing"
	scalarNode  nodeKind = "a single value"
	listNode    nodeKind = "a list"
	mappingNode nodeKind = "`name: value` pairs"
)

// A node is one value of the file, with aliases and variables expanded.
// Scalars stay text, so that the field decides what 007 or "no" means.
type node struct {
	kind     nodeKind
	parent   *node
	name     string // in its parent, if that is a mapping
	line     int    // of its name, if it has one
	text     string
	written  string // text before its variables were expanded
	children []*node
}

// child returns the named entry of a mapping, or nil.
func (n *node) child(name string) *node {
	for _, c := range n.children {
		if c.name == name {
			return c
		}
	}
	return nil
}

// at returns the named entry, or if that is absent a stand-in to blame on the
// line of n.
func (n *node) at(name string) *node {
	if c := n.child(name); c != nil {
		return c
	}
	return &node{kind: nullNode, parent: n, name: name, line: n.line}
}

// path is the dotted name of the node, such as groups.users.ttl.
func (n *node) path() string {
	switch {
	case n.parent == nil:
		return ""
	case n.parent.kind == listNode:
		return n.parent.path()
	}
	return strings.TrimPrefix(n.parent.path()+"."+showName(n.name), ".")
}

func (n *node) errorf(format string, args ...any) error {
	return &Error{Line: n.line, Field: n.path(), Cause: fmt.Sprintf(format, args...)}
}

// want returns an error unless the node is of the given kind.
func (n *node) want(kind nodeKind) error {
	switch {
	case n.kind == kind:
		return nil
	case n.kind == nullNode:
		return n.errorf("has no value; give it one (indented, if on the next lines) or remove the line")
	case n.kind == mappingNode && kind == scalarNode:
		return n.errorf("needs %s, not %s; put it in quotes if it starts with { or holds \": \"", kind, n.kind)
	}
	return n.errorf("needs %s, not %s", kind, n.kind)
}

var (
	namePrefix = regexp.MustCompile(`^[\pL\pN_.$-]{0,64}`)
	// One word, or a number and its unit. That leaves out URLs with
	// credentials and values that swallowed the line below them.
	harmless = regexp.MustCompile(`^([\d.,+-]+ \pL{1,12}|[\pL\pN_.,:/%+\[\]-]{0,64})$`)
)

// showName returns a name up to its first odd character: in "token=abc: x" the
// rest is a value.
func showName(name string) string {
	if prefix := namePrefix.FindString(name); prefix != name {
		return prefix + "…"
	}
	return name
}

// shown refers to a scalar in an error message. It is only for fields that
// hold no secrets, and even there keeps back what might be one.
func (n *node) shown() string {
	switch {
	case n.text != n.written:
		return "the variable's value"
	case !harmless.MatchString(n.text):
		return "the value"
	}
	return strconv.Quote(n.text)
}

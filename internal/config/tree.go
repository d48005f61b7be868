package config

import (
	"errors"
	"strings"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"
)

// parseTree parses text and expands its aliases, merge keys and variables.
func parseTree(text string) (*node, error) {
	body, err := parseYAML(text)
	if err != nil {
		return nil, err
	}
	if body == nil {
		return nil, errors.New("the file is empty; the smallest config is `groups: {pages: {loader: {file: ./public}}}`")
	}
	root := &node{line: lineOf(body)}
	b := treeBuilder{anchors: map[string]ast.Node{}, aliases: map[*ast.AliasNode]ast.Node{}}
	return root, b.fill(root, body, 0)
}

// A treeBuilder copies the parser's tree into nodes, within the limits.
type treeBuilder struct {
	anchors      map[string]ast.Node
	aliases      map[*ast.AliasNode]ast.Node // fixed when first met: an anchor's name may be used again
	copying      int                         // aliases being expanded
	nodes, bytes int
}

func (b *treeBuilder) fill(n *node, from ast.Node, depth int) error {
	if depth > maxDepth {
		return errTooDeep(n.line)
	}
	if b.nodes++; b.nodes > maxExpandedNodes {
		return lineError(n.line, "%v", errTooMuchExpansion())
	}
	switch from := from.(type) {
	case nil, *ast.NullNode:
		n.kind = nullNode
		return nil
	case *ast.AnchorNode:
		err := b.fill(n, from.Value, depth)
		if b.copying == 0 {
			b.anchors[from.Name.GetToken().Value] = from.Value // only now, so that it cannot hold itself
		}
		return err
	case *ast.AliasNode:
		return b.fillAlias(n, from, depth)
	case *ast.TagNode:
		if from.Start.Value != string(token.StringTag) {
			return n.errorf("YAML tags are not supported; put a value that starts with ! in quotes")
		}
		return b.fill(n, from.Value, depth)
	case *ast.MappingNode:
		return b.fillMapping(n, from, depth)
	case *ast.SequenceNode:
		n.kind = listNode
		for _, value := range from.Values {
			item := &node{parent: n, line: lineOf(value)}
			if err := b.fill(item, value, depth+1); err != nil {
				return err
			}
			n.children = append(n.children, item)
		}
		return nil
	case *ast.LiteralNode:
		return b.fillScalar(n, from.Value.Value, true)
	case ast.ScalarNode:
		return b.fillScalar(n, from.GetToken().Value, isQuoted(from))
	}
	return n.errorf("not valid YAML here; %s", quoteAdvice)
}

func (b *treeBuilder) fillAlias(n *node, alias *ast.AliasNode, depth int) error {
	target, ok := b.aliases[alias]
	if !ok {
		if target, ok = b.anchors[alias.Value.GetToken().Value]; !ok {
			return n.errorf("this alias has no &anchor above it; put a value that starts with * in quotes")
		}
		b.aliases[alias] = target
	}
	b.copying++
	defer func() { b.copying-- }()
	return b.fill(n, target, depth)
}

func (b *treeBuilder) fillScalar(n *node, text string, quoted bool) error {
	if mistake := textMistake(text, quoted); mistake != "" {
		return n.errorf("%s", mistake)
	}
	text = revealSyntax(text)
	if !quoted {
		text = strings.TrimSpace(text)
	}
	value, err := expand(text, 0)
	if err != nil {
		return n.errorf("%v", err)
	}
	if b.bytes += max(len(text), len(value)); b.bytes > maxExpandedBytes {
		return lineError(n.line, "%v", errTooMuchExpansion())
	}
	n.kind, n.text, n.written = scalarNode, value, text
	return nil
}

func (b *treeBuilder) fillMapping(n *node, from *ast.MappingNode, depth int) error {
	n.kind = mappingNode
	seen := map[string]*node{}
	var inherited []*node
	for _, pair := range from.Values {
		name, err := nameOf(pair, from.IsFlowStyle)
		if err != nil {
			return err
		}
		entry := &node{parent: n, name: name, line: lineOf(pair.Key)}
		if first := seen[name]; first != nil {
			return entry.errorf("is set twice, first on line %d; keep one", first.line)
		}
		if err := b.fill(entry, pair.Value, depth+1); err != nil {
			return err
		}
		if !pair.Key.IsMergeKey() {
			seen[name] = entry
			n.children = append(n.children, entry)
			continue
		}
		sources := []*node{entry}
		if entry.kind == listNode {
			sources = entry.children
		}
		for _, source := range sources {
			if source.kind != mappingNode {
				return lineError(entry.line, "<< needs an alias of %s, such as *defaults", mappingNode)
			}
			inherited = append(inherited, source.children...)
		}
	}
	for _, entry := range inherited {
		if seen[entry.name] == nil {
			seen[entry.name], entry.parent = entry, n
			n.children = append(n.children, entry)
		}
	}
	return nil
}

func nameOf(pair *ast.MappingValueNode, inBraces bool) (string, error) {
	line := lineOf(pair.Key)
	switch pair.Key.(type) {
	case *ast.AnchorNode, *ast.AliasNode, *ast.TagNode, *ast.MappingKeyNode, *ast.LiteralNode:
		return "", lineError(line, "a name must be plain or quoted text")
	}
	// In {token: ab,cd} YAML reads "cd" as a name without a value.
	if inBraces && pair.Value.GetToken().Type == token.ImplicitNullType {
		return "", lineError(line, "an entry of {...} is not `name: value`; put a space after the colon, and quotes around a value that holds a comma or a brace")
	}
	name := revealSyntax(pair.Key.GetToken().Value)
	if mistake := textMistake(name, isQuoted(pair.Key)); mistake != "" {
		return "", lineError(line, "%s", mistake)
	}
	if strings.Contains(name, "${") {
		return "", lineError(line, "variables expand in values only, not in names")
	}
	return strings.TrimSpace(name), nil
}

func isQuoted(n ast.Node) bool {
	kind := n.GetToken().Type
	return kind == token.SingleQuoteType || kind == token.DoubleQuoteType
}

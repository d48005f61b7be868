package config

import (
	"errors"
	"regexp"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

const (
	tabMistake  = "a tab indents this line; YAML needs spaces"
	quoteAdvice = "put a value in quotes if it starts with one of * & ! @ % ` | > or holds \": \""
)

// parseYAML returns the body of the text's one document, or nil if it is empty.
func parseYAML(text string) (body ast.Node, err error) {
	defer func() {
		// A bug in the parser must not let a reload take a running node down.
		if recover() != nil {
			body, err = nil, errors.New("not valid YAML")
		}
	}()
	lines := strings.Split(text, "\n")
	tokens := lexer.Tokenize(hideSyntax(text))
	if err := checkTokens(tokens, lines); err != nil {
		return nil, err
	}
	// Duplicates are left to the tree, which can name both lines.
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		return nil, explainSyntax(err, lines)
	}
	for _, doc := range file.Docs {
		if doc.Body == nil || doc.Body.Type() == ast.DirectiveType {
			continue
		}
		if body != nil {
			return nil, lineError(lineOf(doc.Body), "a second YAML document starts here; remove the --- line above it")
		}
		body = doc.Body
	}
	return body, nil
}

// checkTokens refuses, before the parser sees it, input that would cost the
// parser much time or memory, and tabs, which it sometimes skips in silence.
func checkTokens(tokens token.Tokens, lines []string) error {
	if len(tokens) > maxTokens {
		return lineError(tokens[maxTokens].Position.Line, "the file has more than %d names, values and punctuation marks", maxTokens)
	}
	var brackets, dashes, line int
	for _, tk := range tokens {
		if tk.Position.Line != line {
			line, dashes = tk.Position.Line, 0
			inBlockText := tk.PreviousType() == token.LiteralType || tk.PreviousType() == token.FoldedType
			if brackets == 0 && !inBlockText && tabIndented(lines, line) {
				return lineError(line, tabMistake)
			}
		}
		switch tk.Type {
		case token.MappingStartType, token.SequenceStartType:
			brackets++
		case token.MappingEndType, token.SequenceEndType:
			brackets = max(brackets-1, 0)
		case token.SequenceEntryType, token.MappingKeyType:
			dashes++
		}
		if brackets+dashes > maxDepth {
			return errTooDeep(line)
		}
		if tk.NextType() == token.MappingValueType && len(tk.Value) > maxNameBytes {
			return lineError(line, "a name is longer than %d bytes", maxNameBytes)
		}
	}
	return nil
}

func errTooDeep(line int) error {
	return lineError(line, "nested more than %d levels deep", maxDepth)
}

func tabIndented(lines []string, line int) bool { return lineStarts(lines, line, "\t") }

func lineStarts(lines []string, line int, prefix string) bool {
	return strings.HasPrefix(strings.TrimLeft(lineAt(lines, line), " "), prefix)
}

func lineAt(lines []string, line int) string {
	if line < 1 || line > len(lines) {
		return ""
	}
	return lines[line-1]
}

var pairStart = regexp.MustCompile(`^( *)[\w.-]+:( +[^ #&{["'|>])?`)

// overIndented reports whether next is a pair indented under a finished pair.
func overIndented(line, next string) bool {
	a, b := pairStart.FindStringSubmatch(line), pairStart.FindStringSubmatch(next)
	return a != nil && b != nil && a[2] != "" && len(b[1]) > len(a[1])
}

// explainSyntax words a parser error for people. The parser's own text quotes
// the lines around the mistake, secrets and all, so it is never passed on.
func explainSyntax(err error, lines []string) error {
	syntax, ok := errors.AsType[yaml.Error](err)
	if !ok || syntax.GetToken() == nil {
		return errors.New("not valid YAML")
	}
	line, message := syntax.GetToken().Position.Line, syntax.GetMessage()
	advice := "check that this line reads `name: value` and lines up with its neighbours; " + quoteAdvice
	switch {
	case tabIndented(lines, line):
		return lineError(line, tabMistake)
	case lineStarts(lines, line, "```"):
		advice = "remove the ``` lines that came along from Markdown"
	case lineStarts(lines, line, "//"):
		advice = "a comment starts with #, not //"
	case gluedPair.MatchString(lineAt(lines, line)):
		advice = "put a colon and a space after the name"
	case overIndented(lineAt(lines, line), lineAt(lines, line+1)):
		line, advice = line+1, "this line is indented under one that has a value already; line the two up"
	case strings.Contains(message, "tab character"), strings.Contains(message, "'\t'"):
		advice = "replace the tab with spaces"
	case strings.Contains(message, "quoted text"):
		advice = "a quote is opened and never closed"
	case strings.Contains(message, "escape"):
		advice = `a backslash starts an escape inside "..."; use '...' instead`
	case strings.ContainsAny(message, "{}[],"), strings.Contains(message, "flow map"):
		advice = "a bracket or comma is missing or one too many; inside {...} and [...], put a value in quotes if it holds one of { } [ ] ,"
	case strings.Contains(message, "reserved character"):
		advice = quoteAdvice
	}
	return lineError(line, "not valid YAML: %s", advice)
}

func lineOf(n ast.Node) int {
	if tk := n.GetToken(); tk != nil && tk.Position != nil {
		return tk.Position.Line
	}
	return 0
}

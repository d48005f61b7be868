package sqldb

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfill/ringfill/internal/hostcall"
)

const (
	maxStatement = 256 << 10
	maxArgs      = 32766 // SQLite's limit, the lowest of the three
)

// A Statement is one SQL statement that a DB's grant allows.
type Statement struct {
	// Verb is the first keyword, in lower case.
	Verb string
	// Params is how many arguments it takes.
	Params int
	// Numbered tells $1 and ?1 from the plain ?.
	Numbered bool

	text string // with the database's own placeholders
	// order lists the argument for each placeholder, where the database cannot
	// number them.
	order []int
	// operators is the text to run if no argument is given, and the question marks
	// must therefore be PostgreSQL's JSON operators.
	operators string
}

// Parse checks that sql is one statement that the grant allows. Its placeholders
// are all ? or all numbered, as $1 or ?1, on every database.
func (db *DB) Parse(sql string) (*Statement, error) {
	return parse(db.dialect, db.write, sql)
}

func parse(d dialect, write bool, sql string) (*Statement, error) {
	if len(sql) > maxStatement {
		return nil, fmt.Errorf("the statement is over the limit of %d bytes; pass data as arguments", maxStatement)
	}
	if strings.ContainsRune(sql, 0) {
		return nil, errors.New("the statement holds a NUL byte; pass data as arguments")
	}
	all := slices.Collect(tokens(d, sql))
	if i := slices.IndexFunc(all, isSemicolon); i >= 0 {
		if slices.ContainsFunc(all[i:], func(t token) bool { return !isSemicolon(t) }) {
			return nil, denied("a call runs one statement, and this holds more; make a call for each")
		}
		sql, all = sql[:all[i].start], all[:i]
	}
	verb, err := permit(d, write, sql, all)
	if err != nil {
		return nil, err
	}
	st := &Statement{Verb: verb}
	return st, st.setText(d, sql, all)
}

func isSemicolon(t token) bool { return t.text == ";" }

// setText rewrites the placeholders as the database spells them.
func (st *Statement) setText(d dialect, sql string, all []token) error {
	st.Numbered = slices.ContainsFunc(all, func(t token) bool { return t.kind == tokenParam && t.text != "?" })
	var text strings.Builder
	copied := 0
	for _, t := range all {
		if t.kind != tokenParam || d == postgres && st.Numbered && t.text == "?" {
			continue
		}
		n := st.Params + 1
		if st.Numbered {
			var err error
			if n, err = strconv.Atoi(t.text[1:]); err != nil || n < 1 {
				return errors.New("write the placeholders all as ? or all with numbers, from $1 up")
			}
		}
		if n > maxArgs {
			return fmt.Errorf("the statement is over the limit of %d arguments", maxArgs)
		}
		st.Params = max(st.Params, n)
		text.WriteString(sql[copied:t.start])
		copied = t.start + len(t.text)
		// The spaces keep a placeholder from joining a neighbour, as in LIMIT?.
		switch d {
		case postgres:
			fmt.Fprintf(&text, " $%d ", n)
		case sqlite:
			fmt.Fprintf(&text, " ?%d ", n)
		case mysql:
			text.WriteString(" ? ")
			st.order = append(st.order, n-1)
		}
	}
	st.text = text.String() + sql[copied:]
	if d == postgres && !st.Numbered && st.Params > 0 {
		st.operators = sql
	}
	return nil
}

// bind returns the statement and the arguments to send for args.
func (st *Statement) bind(args []hostcall.Cell) (*Statement, []hostcall.Cell, error) {
	switch {
	case len(args) == 0 && st.operators != "":
		return &Statement{Verb: st.Verb, text: st.operators}, nil, nil
	case len(args) != st.Params:
		return nil, nil, fmt.Errorf("the statement takes %d arguments and was given %d", st.Params, len(args))
	case st.order == nil:
		return st, args, nil
	}
	ordered := make([]hostcall.Cell, len(st.order))
	for i, n := range st.order {
		ordered[i] = args[n]
	}
	return st, ordered, nil
}

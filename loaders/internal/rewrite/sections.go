package rewrite

import "unicode/utf8"

// Limits on what a module declares. They are of the order that browsers set.
const (
	maxItems         = 1_000_000 // in any one section
	maxParams        = 1000      // of a function type, and likewise its results
	maxTables        = 100
	maxTableElements = 1 << 20 // in all tables together, grown or not; each takes 8 bytes
	maxSegmentItems  = 1 << 20 // in all element segments together
	pageSize         = 64 << 10
)

// Kinds of import and export.
const (
	kindFunction = 0
	kindGlobal   = 3
)

type signature struct{ params, results []byte }

// Each of these methods reads one section and returns its new payload.

func (w *rewriter) typeSection(r *reader) []byte {
	whole := r.rest
	valueTypes := func(what string) []byte {
		types := make([]byte, r.count(what, maxParams))
		for i := range types {
			types[i] = r.valueType()
		}
		return types
	}
	for range r.count("types", maxItems) {
		if form := r.byte(); form != funcType {
			r.fail("type form %#x is not part of WebAssembly 2.0", form)
		}
		w.types = append(w.types, signature{valueTypes("parameters"), valueTypes("results")})
	}
	return whole
}

func (w *rewriter) importSection(r *reader) []byte {
	whole := r.rest
	w.imported = r.count("imports", maxItems)
	for range w.imported {
		imp := Import{Module: string(r.bytes()), Name: string(r.bytes())}
		if r.byte() != kindFunction || imp.Module == TickModule {
			r.fail("the host does not provide %q from %q", imp.Name, imp.Module)
		}
		r.index("type", uint32(len(w.types)))
		w.module.Imports = append(w.module.Imports, imp)
	}
	tick := appendBytes(appendBytes(nil, []byte(TickModule)), []byte(TickName))
	tick = appendU32(append(tick, kindFunction), w.addType([]byte{typeI64}, []byte{typeI64}))
	return extend(whole, tick)
}

func (w *rewriter) functionSection(r *reader) []byte {
	whole := r.rest
	for range r.count("functions", maxItems) {
		w.functions = append(w.functions, r.index("type", uint32(len(w.types))))
	}
	refuel, bulk := w.addType(nil, nil), w.addType([]byte{typeI32}, []byte{typeI32})
	return extend(whole, appendU32(nil, refuel), appendU32(nil, bulk))
}

// tableSection gives each table a maximum, which the memory ceiling does not.
func (w *rewriter) tableSection(r *reader) []byte {
	type table struct {
		element     byte
		least, most uint32
	}
	tables := make([]table, r.count("tables", maxTables))
	spare := int64(maxTableElements)
	for i := range tables {
		t := &tables[i]
		t.element = r.refType()
		t.least, t.most = r.limits()
		spare -= int64(t.least)
	}
	if spare < 0 {
		r.fail("its tables have more than %d elements", maxTableElements)
		return nil
	}
	out := appendU32(nil, uint32(len(tables)))
	for _, t := range tables {
		most := min(t.most, t.least+uint32(spare)/uint32(len(tables)))
		out = appendU32(appendU32(append(out, t.element, 1), t.least), most)
	}
	return out
}

func (w *rewriter) memorySection(r *reader) []byte {
	whole := r.rest
	for range r.count("memories", 1) {
		least, _ := r.limits()
		w.module.MinMemory = int64(least) * pageSize
	}
	return whole
}

func (w *rewriter) globalSection(r *reader) []byte {
	w.globals = r.count("globals", maxItems)
	out := appendU32(nil, w.globals+1)
	for range w.globals {
		out = append(out, r.valueType(), r.byte())
		out = w.constant(out, r)
	}
	const mutable = 1
	return append(out, typeI64, mutable, opI64Const, 0, opEnd) // empty, so the first check ticks
}

// constant copies a constant expression. The only one left out is global.get,
// which may name only an imported global, and there are none.
func (w *rewriter) constant(out []byte, r *reader) []byte {
	op := r.byte()
	out = append(out, op)
	switch {
	case op >= opI32Const && op <= opF64Const, op == opRefNull, op == opRefFunc:
		out = w.immediates(out, op, r)
	case op == opVector && r.byte() == vectorConst:
		out = append(append(out, vectorConst), r.take(16)...)
	default:
		r.fail("instruction %#x is not supported in a constant", op)
	}
	if r.byte() != opEnd {
		r.fail("a constant has more than one instruction")
	}
	return append(out, opEnd)
}

func (w *rewriter) exportSection(r *reader) []byte {
	n := r.count("exports", maxItems)
	out := appendU32(nil, n)
	for range n {
		name, kind := r.bytes(), r.byte()
		out = append(appendBytes(out, name), kind)
		switch kind {
		case kindFunction:
			out = appendU32(out, w.function(r))
			w.module.Functions = append(w.module.Functions, string(name))
		case kindGlobal:
			out = appendU32(out, r.index("global", w.globals))
		default:
			out = appendU32(out, r.u32())
		}
	}
	return out
}

func (w *rewriter) startSection(r *reader) []byte { return appendU32(nil, w.function(r)) }

func (w *rewriter) elementSection(r *reader) []byte {
	// The flags of a segment.
	const inactive, explicitTable, expressions = 1, 2, 4

	n := r.count("element segments", maxItems)
	out := appendU32(nil, n)
	room := uint32(maxSegmentItems)
	for range n {
		flags := r.index("kind of element segment", 8)
		out = appendU32(out, flags)
		if flags&inactive == 0 {
			if flags&explicitTable != 0 {
				out = appendU32(out, r.u32())
			}
			out = w.constant(out, r)
		}
		switch {
		case flags&(inactive|explicitTable) == 0:
		case flags&expressions != 0:
			out = append(out, r.refType())
		default:
			out = append(out, r.byte())
		}
		items := r.count("more elements", room)
		room -= items
		out = appendU32(out, items)
		for range items {
			if flags&expressions != 0 {
				out = w.constant(out, r)
			} else {
				out = appendU32(out, w.function(r))
			}
		}
	}
	return out
}

func (w *rewriter) dataCountSection(r *reader) []byte { return appendU32(nil, r.u32()) }

func (w *rewriter) dataSection(r *reader) []byte {
	const passive, explicitMemory = 1, 2

	n := r.count("data segments", maxItems)
	out := appendU32(make([]byte, 0, len(r.rest)+8), n)
	for range n {
		flags := r.index("kind of data segment", 3)
		out = appendU32(out, flags)
		if flags == explicitMemory {
			out = appendU32(out, r.u32())
		}
		if flags != passive {
			out = w.constant(out, r)
		}
		out = appendBytes(out, r.bytes())
	}
	return out
}

// nameSection keeps the names of functions, which a trap's stack shows. Names
// are optional, so damaged ones are dropped rather than refused.
func (w *rewriter) nameSection(payload []byte) []byte {
	const functionNames = 1
	for r := (&reader{rest: payload}); len(r.rest) > 0; {
		id, names := r.byte(), &reader{rest: r.bytes()}
		if id != functionNames {
			continue
		}
		n := names.count("names", maxItems)
		out := appendU32(nil, n)
		for range n {
			i, name := w.function(names), names.bytes()
			if names.err != nil || !utf8.Valid(name) {
				return nil
			}
			out = appendBytes(appendU32(out, i), name)
		}
		return appendBytes(append(appendBytes(nil, []byte("name")), functionNames), out)
	}
	return nil
}

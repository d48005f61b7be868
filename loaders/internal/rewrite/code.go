package rewrite

const (
	maxFunctionSize = 8 << 20
	maxLocals       = 50_000     // of one function
	maxAllLocals    = 10_000_000 // of all together; five bytes can declare any number
)

// What things cost in fuel. The aim is that a tank lasts well under a
// millisecond in ordinary code, and some tens of them in the worst.
const (
	loopBytesPerFuel  = 1024 // of the function that the loop is in, on top of 1 a turn
	frameBytesPerFuel = 32   // which also bounds how far the stack grows between ticks
	bulkShift         = 6    // a bulk instruction pays 1 for every 64 bytes or elements
	smallBulk         = 256  // but not for a constant length up to this
	importFuel        = 500  // since the host's work is not metered
)

func (w *rewriter) codeSection(r *reader) []byte {
	if n := r.count("function bodies", maxItems); int(n) != len(w.functions) {
		r.fail("it has %d bodies for %d functions", n, len(w.functions))
		return nil
	}
	out := appendU32(make([]byte, 0, len(r.rest)+len(r.rest)/4), uint32(len(w.functions))+2)
	f := function{rewriter: w}
	for i, typ := range w.functions {
		body := &reader{rest: r.bytes()}
		code := f.rewrite(body, w.types[typ])
		if body.err != nil {
			r.fail("function %d: %w", int(w.imported)+i, body.err)
			return nil
		}
		out = appendBytes(out, code)
	}
	return appendBytes(appendBytes(out, w.refuelBody()), w.bulkBody())
}

// function rewrites one body after another, reusing its buffers.
type function struct {
	*rewriter
	head, code []byte
}

// rewrite returns the new body, which is valid until the next call:
//
//	locals
//	spend fuel, add the frame to the stack estimate, check
//	block            every return becomes a branch to its end
//	  the original instructions, each loop with a check of its own
//	end
//	take the frame off the estimate
//
// A function that calls none cannot recurse, so its frame is not counted.
func (f *function) rewrite(r *reader, sig signature) []byte {
	size := int64(len(r.rest))
	if size > maxFunctionSize {
		r.fail("it has %d bytes, and the limit is %d", size, maxFunctionSize)
	}
	locals := f.declarations(r) + int64(len(sig.params))
	calls := f.instructions(r, 1+size/loopBytesPerFuel)

	// The compiler gives a slot to each value that it spills, so frames grow with the code.
	frame := 48 + 8*locals + size/8
	fuel := 1 + frame/frameBytesPerFuel
	if !calls {
		frame = 0
	}
	out := f.check(f.adjust(f.head, -fuel<<32+frame))
	switch out = append(out, opBlock); len(sig.results) {
	case 0:
		out = append(out, emptyBlock)
	case 1:
		out = append(out, sig.results[0])
	default:
		out = appendSigned(out, int64(f.addType(nil, sig.results)))
	}
	out = append(out, f.code...)
	if calls {
		out = f.adjust(out, -frame)
	}
	f.head = append(out, opEnd)
	return f.head
}

// declarations copies the function's locals to f.head and counts them.
func (f *function) declarations(r *reader) (locals int64) {
	groups := r.count("groups of locals", maxLocals)
	f.head = appendU32(f.head[:0], groups)
	for range groups {
		n := r.u32()
		f.head = append(appendU32(f.head, n), r.valueType())
		locals += int64(n)
	}
	if f.locals += uint64(locals); locals > maxLocals || f.locals > maxAllLocals {
		r.fail("it has too many locals")
	}
	return locals
}

// instructions copies the body, with its last end, to f.code, and reports
// whether it calls any function.
func (f *function) instructions(r *reader, loopFuel int64) (calls bool) {
	out := f.code[:0]
	labels := uint32(1) // the function's own, which the added block takes over
	small := false      // whether the last instruction pushed a small constant
	for labels > 0 && r.err == nil {
		op, afterSmall := r.byte(), small
		small = false
		switch op {
		case opBlock, opIf:
			labels++
			out = f.blockType(append(out, op), r)
		case opLoop:
			labels++
			out = f.check(f.adjust(f.blockType(append(out, op), r), -loopFuel<<32))
		case opEnd:
			labels--
			out = append(out, op)
		case opBr, opBrIf:
			out = appendU32(append(out, op), r.index("label", labels))
		case opBrTable:
			n := r.count("labels", maxItems)
			out = appendU32(append(out, op), n)
			for range n + 1 {
				out = appendU32(out, r.index("label", labels))
			}
		case opReturn:
			out = appendU32(append(out, opBr), labels-1)
		case opCall:
			calls = true
			callee := f.function(r)
			if callee < f.imported {
				out = f.check(f.adjust(out, -importFuel<<32))
			}
			out = appendU32(append(out, op), callee)
		case opCallIndirect:
			calls = true
			out = appendU32(append(out, op), r.index("type", uint32(len(f.types))))
			out = appendU32(out, r.u32())
		case opI32Const:
			v := r.signed(32)
			small = v >= 0 && v <= smallBulk
			out = appendSigned(append(out, op), v)
		case opMisc:
			out = f.misc(out, r, afterSmall)
		default:
			out = f.immediates(append(out, op), op, r)
		}
	}
	if len(r.rest) > 0 {
		r.fail("it goes on after its end")
	}
	f.code = out
	return calls
}

// adjust appends: gauge += delta.
func (w *rewriter) adjust(out []byte, delta int64) []byte {
	out = appendU32(append(out, opGlobalGet), w.gauge())
	out = appendSigned(append(out, opI64Const), delta)
	return appendU32(append(out, opI64Add, opGlobalSet), w.gauge())
}

// check appends: if gauge < 0 { refuel() }.
func (w *rewriter) check(out []byte) []byte {
	out = appendU32(append(out, opGlobalGet), w.gauge())
	out = append(out, opI64Const, 0, opI64LtS, opIf, emptyBlock, opCall)
	return append(appendU32(out, w.refuelFunc()), opEnd)
}

// refuelBody is func() { gauge = tick(gauge) }.
func (w *rewriter) refuelBody() []byte {
	out := appendU32([]byte{0, opGlobalGet}, w.gauge())
	out = appendU32(append(out, opCall), w.tickFunc())
	return append(appendU32(append(out, opGlobalSet), w.gauge()), opEnd)
}

// bulkBody is func(n i32) i32, which pays for n bytes or elements and returns n.
func (w *rewriter) bulkBody() []byte {
	out := appendU32([]byte{0, opGlobalGet}, w.gauge())
	out = append(out, opLocalGet, 0, opI32Const, bulkShift, opI32ShrU, opI64ExtendU, opI64Const, 32, opI64Shl, opI64Sub)
	out = w.check(appendU32(append(out, opGlobalSet), w.gauge()))
	return append(out, opLocalGet, 0, opEnd)
}

package rewrite

// The opcodes that the rewriter emits or treats apart, and the ends of the
// ranges that it copies.
const (
	opUnreachable  = 0x00
	opNop          = 0x01
	opBlock        = 0x02
	opLoop         = 0x03
	opIf           = 0x04
	opElse         = 0x05
	opEnd          = 0x0b
	opBr           = 0x0c
	opBrIf         = 0x0d
	opBrTable      = 0x0e
	opReturn       = 0x0f
	opCall         = 0x10
	opCallIndirect = 0x11
	opDrop         = 0x1a
	opSelect       = 0x1b
	opTypedSelect  = 0x1c
	opLocalGet     = 0x20
	opLocalTee     = 0x22
	opGlobalGet    = 0x23
	opGlobalSet    = 0x24
	opTableGet     = 0x25
	opTableSet     = 0x26
	opI32Load      = 0x28
	opI64Store32   = 0x3e
	opMemorySize   = 0x3f
	opMemoryGrow   = 0x40
	opI32Const     = 0x41
	opI64Const     = 0x42
	opF32Const     = 0x43
	opF64Const     = 0x44
	opI32Eqz       = 0x45
	opI64LtS       = 0x53
	opI32ShrU      = 0x76
	opI64Add       = 0x7c
	opI64Sub       = 0x7d
	opI64Shl       = 0x86
	opI64ExtendU   = 0xad
	opI64Extend32S = 0xc4
	opRefNull      = 0xd0
	opRefIsNull    = 0xd1
	opRefFunc      = 0xd2
	opMisc         = 0xfc
	opVector       = 0xfd
)

// The instructions behind opMisc.
const (
	miscLastTruncate = 7 + iota
	miscMemoryInit
	miscDataDrop
	miscMemoryCopy
	miscMemoryFill
	miscTableInit
	miscElemDrop
	miscTableCopy
	miscTableGrow
	miscTableSize
	miscTableFill
)

// The instructions behind opVector that have immediates.
const (
	vectorLastLoadStore = 0x0b
	vectorConst         = 0x0c
	vectorShuffle       = 0x0d
	vectorFirstLane     = 0x15
	vectorLastLane      = 0x22
	vectorFirstLoadLane = 0x54
	vectorLastStoreLane = 0x5b
	vectorLoad32Zero    = 0x5c
	vectorLoad64Zero    = 0x5d
)

// Every number is written again in its shortest form. Were the compiler to
// disagree with the rewriter on where a padded one ends, it could find an
// instruction that the rewriter never saw.

// immediates copies the operands of an instruction that does not affect control.
func (w *rewriter) immediates(out []byte, op byte, r *reader) []byte {
	switch {
	case op >= opI32Eqz && op <= opI64Extend32S:
		return out
	case op >= opLocalGet && op <= opLocalTee:
		return appendU32(out, r.u32())
	case op >= opI32Load && op <= opI64Store32:
		return memoryArgument(out, r)
	}
	switch op {
	case opUnreachable, opNop, opElse, opDrop, opSelect, opRefIsNull:
		return out
	case opGlobalGet, opGlobalSet:
		return appendU32(out, r.index("global", w.globals))
	case opTableGet, opTableSet:
		return appendU32(out, r.u32())
	case opMemorySize, opMemoryGrow:
		return appendU32(out, r.index("memory", 1))
	case opI32Const:
		return appendSigned(out, r.signed(32))
	case opI64Const:
		return appendSigned(out, r.signed(64))
	case opF32Const:
		return append(out, r.take(4)...)
	case opF64Const:
		return append(out, r.take(8)...)
	case opTypedSelect:
		if r.u32() != 1 {
			r.fail("a select must have one type")
		}
		return append(out, 1, r.valueType())
	case opRefNull:
		return append(out, r.refType())
	case opRefFunc:
		return appendU32(out, w.function(r))
	case opVector:
		return vector(out, r)
	}
	r.fail("instruction %#x is not part of WebAssembly 2.0", op)
	return out
}

func (w *rewriter) blockType(out []byte, r *reader) []byte {
	t := r.signed(33)
	if short := byte(t) & 0x7f; t < -64 || t >= int64(len(w.types)) || t < 0 && short != emptyBlock && !isValueType(short) {
		r.fail("a block's type is not part of WebAssembly 2.0, or not declared")
	}
	return appendSigned(out, t)
}

// memoryArgument copies an alignment and an offset.
func memoryArgument(out []byte, r *reader) []byte {
	const alignments = 5 // up to 16 bytes; larger values are flags of later proposals
	return appendU32(appendU32(out, r.index("alignment", alignments)), r.u32())
}

// misc copies an instruction that begins with opMisc. One whose time grows
// with the length on top of the stack pays for it first.
func (w *rewriter) misc(out []byte, r *reader, smallLength bool) []byte {
	op := r.u32()
	indexes, bulk := 0, false
	switch op {
	case miscMemoryInit, miscMemoryCopy, miscTableInit, miscTableCopy:
		indexes, bulk = 2, true
	case miscMemoryFill, miscTableFill:
		indexes, bulk = 1, true
	case miscDataDrop, miscElemDrop, miscTableGrow, miscTableSize:
		indexes = 1
	default:
		if op > miscLastTruncate {
			r.fail("instruction 0xfc %d is not part of WebAssembly 2.0", op)
		}
	}
	if bulk && !smallLength {
		out = appendU32(append(out, opCall), w.bulkFunc())
	}
	out = appendU32(append(out, opMisc), op)
	for range indexes {
		out = appendU32(out, r.u32())
	}
	return out
}

// vector copies what follows opVector. wazero takes the first byte of the
// number for the whole opcode, and its second byte for an instruction. That is
// harmless up to 0xff, where the second byte is 1, a nop; beyond, it is a loop.
func vector(out []byte, r *reader) []byte {
	op := r.u32()
	out = appendU32(out, op)
	switch {
	case op > 0xff:
		r.fail("instruction 0xfd %d is not part of WebAssembly 2.0", op)
	case op <= vectorLastLoadStore, op == vectorLoad32Zero, op == vectorLoad64Zero:
		return memoryArgument(out, r)
	case op == vectorConst, op == vectorShuffle:
		return append(out, r.take(16)...)
	case op >= vectorFirstLane && op <= vectorLastLane:
		return append(out, r.byte())
	case op >= vectorFirstLoadLane && op <= vectorLastStoreLane:
		return append(memoryArgument(out, r), r.byte())
	}
	return out
}

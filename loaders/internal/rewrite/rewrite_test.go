package rewrite

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/tetratelabs/wazero"
)

func mustRewrite(t *testing.T, wasm []byte) []byte {
	t.Helper()
	m, err := Rewrite(wasm)
	if err != nil {
		t.Fatal(err)
	}
	return m.Code
}

func v128(b byte) []byte {
	return append([]byte{opVector, vectorConst}, bytes.Repeat([]byte{b}, 16)...)
}

// ending are programs that end, and what they return for the argument 5.
// Immediates are often 3 or 11, which as opcodes are loop and end.
func ending() map[string]struct {
	code []byte
	want uint64
} {
	type c = struct {
		code []byte
		want uint64
	}
	return map[string]c{
		"start function": {[]byte{opGlobalGet, 0}, 40},
		"calls":          {[]byte{opLocalGet, 0, opCall, funcDouble, opCall, funcAddOne | 0x80, 0x80, 0}, 11},
		"two results":    {[]byte{opCall, funcPair, opDrop}, 7},
		"table":          {[]byte{opLocalGet, 0, opI32Const, 0, opCallIndirect, 0, 0}, 6},
		"ref.func":       {[]byte{opI32Const, 2, opRefFunc, funcAddOne, opTableSet, 0, opLocalGet, 0, opI32Const, 2, opCallIndirect, 0, 0}, 6},
		"ref in global":  {[]byte{opI32Const, 2, opGlobalGet, 1, opTableSet, 0, opLocalGet, 0, opI32Const, 2, opCallIndirect, 0, 0}, 6},
		"table.init":     {[]byte{opI32Const, 2, opI32Const, 0, opI32Const, 2, opMisc, miscTableInit, 1, 0, opLocalGet, 0, opI32Const, 2, opCallIndirect, 0, 0}, 6},
		"branch out":     {[]byte{opBlock, typeI32, opI32Const, 3, opLocalGet, 0, opBrTable, 1, 0, 1, opEnd, opDrop, opI32Const, 0}, 3},
		"loop with a parameter": {[]byte{
			opI32Const, 0, opLoop, 0, opI32Const, 3, i32Add,
			opLocalGet, 0, opI32Const, 1, i32Sub, opLocalTee, 0, opBrIf, 0, opEnd,
		}, 15},
		"recursion": {[]byte{
			opLocalGet, 0, opI32Eqz, opIf, emptyBlock, opI32Const, 0, opReturn, opEnd,
			opLocalGet, 0, opI32Const, 1, i32Sub, opCall, funcMain, opLocalGet, 0, i32Add,
		}, 15},
		"bulk memory": {[]byte{opI32Const, 0, opI32Const, 1, opLocalGet, 0, opMisc, miscMemoryFill, 0, opI32Const, 0, opI32Load, 0, 3}, 0x0101},
		"vectors": {slices.Concat(v128(3), v128(11), []byte{opVector, 0xae, 0x01}, v128(0), []byte{opVector, vectorShuffle}, bytes.Repeat([]byte{3}, 16),
			[]byte{opVector, 0x16, 11}), 14},
		"floats": {[]byte{opF32Const, 3, 11, 0x40, 0x40, opMisc, 0}, 3},
	}
}

func TestProgramsBehaveTheSame(t *testing.T) {
	for name, c := range ending() {
		m := machine{config: wazero.NewRuntimeConfig(), maxTicks: 1}
		plain, err1 := m.run(t, program(c.code...), 5)
		rewritten, err2 := m.run(t, mustRewrite(t, program(c.code...)), 5)
		if err := errors.Join(err1, err2, plain.err); err != nil || plain.result != c.want || rewritten != plain {
			t.Errorf("%s: plain gave %d, rewritten %d and %v, want %d; %v", name, plain.result, rewritten.result, rewritten.err, c.want, err)
		}
	}
}

// Each instruction that wazero accepts must be kept as it is, with the same
// length. So try every opcode, followed by zeros: what is not taken as an
// immediate is an unreachable, which any stack satisfies.
func TestEveryInstructionOfTheRuntimeIsUnderstood(t *testing.T) {
	var opcodes [][]byte
	for b := range uint32(256) {
		opcodes = append(opcodes, []byte{byte(b)}, appendU32([]byte{opMisc}, b), appendU32([]byte{opVector}, b))
	}
	r := wazero.NewRuntimeWithConfig(t.Context(), wazero.NewRuntimeConfigInterpreter())
	defer r.Close(t.Context())
	valid := func(wasm []byte) (ok bool) {
		defer func() { _ = recover() }() // wazero reads past the end of a truncated vector instruction
		_, err := r.CompileModule(t.Context(), wasm)
		return err == nil
	}
	accepted := 0
	for _, op := range opcodes {
		for _, zeros := range []int{0, 1, 2, 3, 4, 8, 16} {
			// With too few zeros, the block that follows is swallowed or cut in two.
			wasm := program(slices.Concat([]byte{opUnreachable}, op, make([]byte, zeros), []byte{opBlock, emptyBlock, opEnd, opUnreachable})...)
			m, err := Rewrite(wasm)
			if want, got := valid(wasm), err == nil && valid(m.Code); got != want {
				t.Errorf("opcode %x and %d zeros: valid is %v, and rewritten %v (%v)", op, zeros, want, got, err)
			} else if got && zeros == 16 {
				accepted++
			}
		}
	}
	if accepted < 420 {
		t.Errorf("only %d opcodes were tried in a valid module", accepted)
	}
}

func endless() map[string][]byte {
	forever := func(body ...byte) []byte {
		return slices.Concat([]byte{opLoop, emptyBlock}, body, []byte{opBr, 0, opEnd, opUnreachable})
	}
	return map[string][]byte{
		"loop":               forever(),
		"loop of calls":      forever(opCall, funcPair, opDrop, opDrop),
		"recursion":          {opLocalGet, 0, opCall, funcMain},
		"indirect recursion": {opLocalGet, 0, opI32Const, 1, opCallIndirect, 0, 0},
		"wide recursion": { // 2^60 calls, never deeper than 60
			opLocalGet, 0, opIf, emptyBlock, opLocalGet, 0, opI32Const, 1, i32Sub, opLocalTee, 0,
			opCall, funcMain, opLocalGet, 0, opCall, funcMain, opReturn, opEnd, opI32Const, 0,
		},
		"loop of large fills": forever(opI32Const, 0, opI32Const, 0, opI32Const, 0x80, 0x80, 0x20, opMisc, miscMemoryFill, 0,
			opGlobalGet, 0, opI32Const, 1, i32Add, opGlobalSet, 0),
	}
}

func TestEndlessProgramsAreStopped(t *testing.T) {
	for name, code := range endless() {
		m := machine{config: wazero.NewRuntimeConfigCompiler(), maxTicks: 3}
		o, err := m.run(t, mustRewrite(t, program(code...)), 60)
		if err != nil || !errors.Is(o.err, errOutOfTicks) || !strings.Contains(o.err.Error(), "the_main") {
			t.Errorf("%s: ended with %v, %v; want the tick's error, and a stack with names", name, o.err, err)
		}
		if deep := m.deepest > 1<<20; deep != (name == "recursion" || name == "indirect recursion") {
			t.Errorf("%s: the stack was estimated at %d bytes", name, m.deepest)
		}
		if o.global > 100 {
			t.Errorf("%s: %d fills of 512 KiB fitted in three ticks", name, o.global-40)
		}
	}
}

func TestTablesStopGrowing(t *testing.T) {
	grow := mustRewrite(t, program(opRefNull, typeFuncRef, opLocalGet, 0, opMisc, miscTableGrow, 0))
	for by, want := range map[uint64]uint64{maxTableElements - 4: 4, maxTableElements - 3: 0xffffffff, 1 << 30: 0xffffffff} {
		m := machine{config: wazero.NewRuntimeConfig(), maxTicks: 1}
		if o, err := m.run(t, grow, by); err != nil || o.result != want {
			t.Errorf("growing by %d returned %#x, %v, %v", by, o.result, o.err, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	huge := appendU32(nil, 0xffffffff)
	oneFunction := func(body ...byte) []byte {
		return module(section(sectionType, []byte{funcType, 0, 0}), section(sectionFunction, []byte{0}), section(sectionCode, appendBytes(nil, body)))
	}
	for _, c := range []struct {
		want string
		wasm []byte
	}{
		// The gauge, the tick and the helpers, by every way of naming them.
		{"no global 2", program(opI64Const, 0, opGlobalSet, 2)},
		{"no global 2", program(opGlobalGet, 2)},
		{"no global 0", module(section(sectionExport, []byte("\x01g\x03\x00")))},
		{"in a constant", module(section(sectionGlobal, []byte{typeI64, 0, opGlobalGet, 1, opEnd}))},
		{"no function 5", program(opCall, 5)},
		{"no function 5", program(opRefFunc, 5)},
		{"no function 0", module(section(sectionExport, []byte("\x01f\x00\x00")))},
		{"no function 0", module([]byte{sectionStart, 1, 0})},
		{"no function 0", module(section(sectionElement, []byte{1, 0, 1, 0}))},
		{"does not provide", module(section(sectionImport, append(appendBytes(nil, []byte(TickModule)), "\x04tick\x00\x00"...)))},
		{"no type 3", program(opCallIndirect, 3, 0)},
		{"no label 1", program(opBr, 1)}, // which would skip the epilogue
		{"after its end", program(opEnd, opNop)},

		// What wazero would read as a loop, and what loops without one.
		{"0xfd 384", program(opVector, 0x80, opLoop, emptyBlock, opBr, 0, opEnd)},
		{"0x12", program(0x12, funcMain)}, // return_call

		// What would make the compiler allocate without bound.
		{"too short", module(appendBytes([]byte{sectionType}, huge))},
		{"ends too soon", module(section(sectionData, append([]byte{1}, huge...)))},
		{"too many locals", oneFunction(slices.Concat([]byte{1}, huge, []byte{typeI32, opEnd})...)},
		{"the limit is", oneFunction(make([]byte, maxFunctionSize+1)...)},
		{"tables have more", module(section(sectionTable, appendU32([]byte{typeFuncRef, 0}, maxTableElements+1)))},

		{"shared", module(section(sectionMemory, []byte{3, 1, 1}))},
		{"out of order", module(section(sectionCode), section(sectionCode))},
		{"middle of a section", program()[:12]},
	} {
		if _, err := Rewrite(c.wasm); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("error = %v, want one with %q", err, c.want)
		}
	}
}

func TestCountsAtTheirLimits(t *testing.T) {
	many := func(id byte, n int, element ...byte) []byte {
		return appendBytes([]byte{id}, append(appendU32(nil, uint32(n)), bytes.Repeat(element, n)...))
	}
	functions := func(n, locals int) []byte {
		body := appendBytes(nil, append(appendU32([]byte{1}, uint32(locals)), typeI32, opEnd))
		return module(many(sectionType, 1, funcType, 0, 0), many(sectionFunction, n, 0), many(sectionCode, n, body...))
	}
	for name, c := range map[string]struct {
		limit int
		with  func(n int) []byte
		want  string
	}{
		"types":                     {maxItems, func(n int) []byte { return module(many(sectionType, n, funcType, 0, 0)) }, "the limit is"},
		"functions":                 {maxItems, func(n int) []byte { return functions(n, 1) }, "the limit is"},
		"one function's locals":     {maxLocals, func(n int) []byte { return functions(1, n) }, "too many locals"},
		"all the functions' locals": {maxAllLocals / maxLocals, func(n int) []byte { return functions(n, maxLocals) }, "too many locals"},
	} {
		if _, err := Rewrite(c.with(c.limit)); err != nil {
			t.Errorf("%s at the limit: %v", name, err)
		}
		if _, err := Rewrite(c.with(c.limit + 1)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s past the limit: %v", name, err)
		}
	}
}

// compare runs a module with and without the rewrite. The rewritten one goes
// first: only if it ends is the other safe to run.
func compare(t *testing.T, wasm []byte) {
	rewritten, err := Rewrite(wasm)
	if err != nil {
		return
	}
	m := machine{config: wazero.NewRuntimeConfigInterpreter(), maxTicks: 2}
	got, gotErr := m.run(t, rewritten.Code, 5)
	if errors.Is(got.err, errOutOfTicks) || bytes.Contains(wasm, []byte{opMisc, miscTableGrow}) {
		return
	}
	if gotErr != nil {
		// The plain one must be invalid too, and is not run in case it is not.
		r := wazero.NewRuntimeWithConfig(t.Context(), m.config.WithMemoryLimitPages(16))
		defer r.Close(t.Context())
		if _, err := r.CompileModule(t.Context(), wasm); err == nil {
			t.Fatalf("the rewrite made a valid module invalid: %v", gotErr)
		}
		return
	}
	want, err := m.run(t, wasm, 5)
	if err != nil {
		return // in a custom section that the rewrite dropped, or a number that it shortened
	}
	reason := func(err error) string {
		if err == nil {
			return ""
		}
		_, after, _ := strings.Cut(err.Error(), "wasm error")
		line, _, _ := strings.Cut(after, "\n")
		return "failed" + line
	}
	if strings.Contains(reason(want.err), "stack overflow") {
		return // the helpers take frames too, so it comes a little sooner
	}
	if got.result != want.result || got.global != want.global || got.memory != want.memory || reason(got.err) != reason(want.err) {
		t.Fatalf("rewritten: %d, global %d, %v\nplain: %d, global %d, %v", got.result, got.global, got.err, want.result, want.global, want.err)
	}
}

func seeds(add func(code []byte)) {
	for _, c := range ending() {
		add(c.code)
	}
	for _, code := range endless() {
		add(code)
	}
}

func FuzzModule(f *testing.F) {
	seeds(func(code []byte) { f.Add(program(code...)) })
	f.Fuzz(compare)
}

// FuzzFunction keeps the sections intact, so that more of its inputs get to run.
func FuzzFunction(f *testing.F) {
	seeds(func(code []byte) { f.Add(code) })
	f.Fuzz(func(t *testing.T, code []byte) { compare(t, program(code...)) })
}

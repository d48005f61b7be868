package rewrite

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
)

func vec(elements ...[]byte) []byte { return extend([]byte{0}, elements...) }

func section(id byte, elements ...[]byte) []byte { return appendBytes([]byte{id}, vec(elements...)) }

func module(sections ...[]byte) []byte { return append([]byte(header), slices.Concat(sections...)...) }

// The functions and types of a test program.
const (
	funcDouble = 0 // imported; it and the next have type 0, (i32) -> i32
	funcMain   = 1
	funcPair   = 2 // type 1, () -> (i32, i64); returns from inside a loop
	funcAddOne = 3 // type 0; the program's table holds it at 0, and main at 1
	funcStart  = 4 // type 2; sets global 0 to 40
)

// program returns a module that uses every kind of section, and whose exported
// function "main" has one parameter, one more local, and the given instructions.
func program(instructions ...byte) []byte {
	body := func(code ...byte) []byte { return appendBytes(nil, append(code, opEnd)) }
	names := append(appendBytes(nil, []byte("name")), 1)
	names = appendBytes(names, vec(appendBytes([]byte{funcMain}, []byte("the_main"))))
	return module(
		section(sectionType, []byte{funcType, 1, typeI32, 1, typeI32}, []byte{funcType, 0, 2, typeI32, typeI64}, []byte{funcType, 0, 0}),
		section(sectionImport, []byte("\x03env\x06double\x00\x00")),
		section(sectionFunction, []byte{0}, []byte{1}, []byte{0}, []byte{2}),
		section(sectionTable, []byte{typeFuncRef, 0, 4}),
		section(sectionMemory, []byte{1, 16, 16}),
		section(sectionGlobal, []byte{typeI32, 1, opI32Const, 0, opEnd}, []byte{typeFuncRef, 0, opRefFunc, funcAddOne, opEnd}),
		section(sectionExport, []byte("\x04main\x00\x01"), []byte("\x01g\x03\x00"), []byte("\x01m\x02\x00")),
		[]byte{sectionStart, 1, funcStart},
		section(sectionElement,
			[]byte{0, opI32Const, 0, opEnd, 2, funcAddOne, funcMain},
			[]byte{5, typeFuncRef, 2, opRefFunc, funcAddOne, opEnd, opRefNull, typeFuncRef, opEnd}),
		[]byte{sectionDataCount, 1, 2},
		section(sectionCode,
			body(append([]byte{1, 1, typeI32}, instructions...)...),
			body(0, opLoop, emptyBlock, opI32Const, 9, opI32Const, 7, opI64Const, 8, opReturn, opEnd, opUnreachable),
			body(0, opLocalGet, 0, opI32Const, 1, i32Add),
			body(0, opI32Const, 40, opGlobalSet, 0)),
		section(sectionData, []byte{0, opI32Const, 8, opEnd, 2, 3, 0}, []byte{1, 1, 5}),
		appendBytes([]byte{sectionCustom}, names),
	)
}

const (
	i32Add = 0x6a
	i32Sub = 0x6b
)

var errOutOfTicks = errors.New("out of ticks")

// machine runs a module, rewritten or not, and stops it after maxTicks.
type machine struct {
	config   wazero.RuntimeConfig
	maxTicks int

	ticks   int
	deepest int64
}

type outcome struct {
	result uint64
	global uint64
	memory string
	err    error
}

// run returns an error, rather than an outcome with one, if the module does not compile.
func (m *machine) run(t *testing.T, wasm []byte, arg uint64) (outcome, error) {
	ctx := t.Context()
	r := wazero.NewRuntimeWithConfig(ctx, m.config.WithMemoryLimitPages(16))
	defer r.Close(ctx)
	tick := func(_ context.Context, gauge uint64) uint64 {
		full, stack := Refuel(gauge)
		m.deepest = max(m.deepest, stack)
		if m.ticks++; m.ticks > m.maxTicks {
			panic(errOutOfTicks)
		}
		return full
	}
	_, err1 := r.NewHostModuleBuilder(TickModule).NewFunctionBuilder().WithFunc(tick).Export(TickName).Instantiate(ctx)
	_, err2 := r.NewHostModuleBuilder("env").NewFunctionBuilder().WithFunc(func(n uint32) uint32 { return 2 * n }).Export("double").Instantiate(ctx)
	if err := errors.Join(err1, err2); err != nil {
		t.Fatal(err)
	}
	compiled, err := r.CompileModule(ctx, wasm)
	if err != nil {
		return outcome{}, err
	}
	guest, err := r.InstantiateModule(ctx, compiled, wazero.NewModuleConfig().WithName("").WithStartFunctions())
	if err != nil {
		return outcome{err: err}, nil
	}
	return observe(ctx, guest, compiled, arg), nil
}

func observe(ctx context.Context, guest api.Module, compiled wazero.CompiledModule, arg uint64) (o outcome) {
	isI32 := func(types []api.ValueType) bool { return slices.Equal(types, []api.ValueType{api.ValueTypeI32}) }
	if main := compiled.ExportedFunctions()["main"]; main != nil && isI32(main.ParamTypes()) && isI32(main.ResultTypes()) {
		var results []uint64
		if results, o.err = guest.ExportedFunction("main").Call(ctx, arg); o.err == nil {
			o.result = uint64(uint32(results[0]))
		}
	}
	if g := guest.ExportedGlobal("g"); g != nil && g.Type() == api.ValueTypeI32 {
		o.global = uint64(uint32(g.Get()))
	}
	if memory := guest.ExportedMemory("m"); memory != nil {
		data, _ := memory.Read(0, min(memory.Size(), 4096))
		o.memory = string(data)
	}
	return o
}

// Package rewrite makes a WebAssembly module interruptible.
//
// Compiled wasm code cannot be preempted: a loop in it would outlive its
// deadline and stop the host's garbage collector. wazero can check for that at
// every loop header, but at four times the run time, and not in recursion. So
// the module is given a gauge, one 64-bit global that it has no way to name:
//
//	high 32 bits  fuel, spent by every loop turn, function entry and bulk copy
//	low 32 bits   an estimate of the native stack in use, in bytes
//
// When the fuel runs out the module calls an import, the tick, with the gauge.
// That is ordinary Go code: the scheduler gets its turn, and the host can stop
// the guest, or return a gauge with fresh fuel. Tables are given a maximum size.
//
// The input is untrusted. The rewriter understands exactly WebAssembly 2.0 and
// refuses all else. It checks every count against the bytes that remain, and
// every index against the module as it came, so that neither it nor the
// compiler after it can be made to allocate without bound. Type checking is
// left to the compiler.
package rewrite

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
)

// The tick's import name. Its type is (gauge i64) -> i64; see Refuel.
const (
	TickModule = "ringfill:meter"
	TickName   = "tick"
)

// fuelPerTick lasts ordinary code some tens of microseconds.
const fuelPerTick = 100_000

// Refuel returns what the tick should return for the gauge it was given, and
// the estimate of the stack in use.
func Refuel(gauge uint64) (full uint64, stack int64) {
	return fuelPerTick<<32 | uint64(uint32(gauge)), int64(uint32(gauge))
}

// Module is a rewritten module, and what the original declared.
type Module struct {
	Code      []byte
	Imports   []Import // all are functions
	Functions []string // the exported ones
	MinMemory int64    // bytes
}

// Import names an imported function.
type Import struct{ Module, Name string }

// header is the magic number and version that begin a module.
const header = "\x00asm\x01\x00\x00\x00"

// Section ids.
const (
	sectionCustom = iota
	sectionType
	sectionImport
	sectionFunction
	sectionTable
	sectionMemory
	sectionGlobal
	sectionExport
	sectionStart
	sectionElement
	sectionCode
	sectionData
	sectionDataCount
	sectionIDs
)

// rewriter holds one module's state. Its counts are those of the original.
type rewriter struct {
	module Module

	types     []signature
	imported  uint32   // functions
	functions []uint32 // the type of each defined function
	globals   uint32

	// addedTypes are encoded function types that follow the original ones.
	addedTypes [][]byte
	typeIndex  map[string]uint32
	locals     uint64 // of all functions so far
}

// Rewrite returns the module with its gauge, or says why it cannot be run.
func Rewrite(wasm []byte) (*Module, error) {
	rest, ok := bytes.CutPrefix(wasm, []byte(header))
	if !ok {
		return nil, errors.New("it does not begin as a WebAssembly module does")
	}
	w := &rewriter{typeIndex: make(map[string]uint32)}
	steps := []struct {
		id      byte
		name    string
		rewrite func(*reader) []byte
	}{
		{sectionType, "type", w.typeSection},
		{sectionImport, "import", w.importSection},
		{sectionFunction, "function", w.functionSection},
		{sectionTable, "table", w.tableSection},
		{sectionMemory, "memory", w.memorySection},
		{sectionGlobal, "global", w.globalSection},
		{sectionExport, "export", w.exportSection},
		{sectionStart, "start", w.startSection},
		{sectionElement, "element", w.elementSection},
		{sectionDataCount, "data count", w.dataCountSection},
		{sectionCode, "code", w.codeSection},
		{sectionData, "data", w.dataSection},
	}
	var order []byte
	for _, step := range steps {
		order = append(order, step.id)
	}
	sections, err := split(rest, order)
	if err != nil {
		return nil, err
	}

	for _, step := range steps {
		payload := sections[step.id]
		if payload == nil {
			if step.id == sectionStart || step.id == sectionDataCount {
				continue
			}
			payload = []byte{0} // an empty vector, which the step may add to
		}
		r := &reader{rest: payload}
		sections[step.id] = step.rewrite(r)
		if len(r.rest) > 0 {
			r.fail("%d bytes are left over", len(r.rest))
		}
		if r.err != nil {
			return nil, fmt.Errorf("%s section: %w", step.name, r.err)
		}
	}
	sections[sectionType] = extend(sections[sectionType], w.addedTypes...)
	sections[sectionCustom] = w.nameSection(sections[sectionCustom])

	code := append(make([]byte, 0, len(wasm)+len(wasm)/4), header...)
	for _, id := range append(order, sectionCustom) {
		if sections[id] != nil {
			code = appendBytes(append(code, id), sections[id])
		}
	}
	w.module.Code = code
	return &w.module, nil
}

// split returns the payload of each section. Of the custom sections it keeps
// only the names: the others do not affect a run, and most hold code offsets.
func split(data []byte, order []byte) (sections [sectionIDs][]byte, err error) {
	r := &reader{rest: data}
	for len(r.rest) > 0 {
		id, payload := r.byte(), r.bytes()
		if r.err != nil {
			return sections, errors.New("it ends in the middle of a section")
		}
		if id == sectionCustom {
			if custom := (&reader{rest: payload}); string(custom.bytes()) == "name" {
				sections[id] = custom.rest
			}
			continue
		}
		i := slices.Index(order, id)
		if i < 0 {
			return sections, fmt.Errorf("section %d is out of order, or is not part of WebAssembly 2.0", id)
		}
		sections[id], order = payload, order[i+1:]
	}
	return sections, nil
}

// What is added goes at the end of each index space, but for the tick: imports
// come first, so every defined function moves up by one.

func (w *rewriter) tickFunc() uint32   { return w.imported }
func (w *rewriter) refuelFunc() uint32 { return w.imported + 1 + uint32(len(w.functions)) }
func (w *rewriter) bulkFunc() uint32   { return w.refuelFunc() + 1 }
func (w *rewriter) gauge() uint32      { return w.globals }

// function reads a function index and returns the new one.
func (w *rewriter) function(r *reader) uint32 {
	i := r.index("function", w.imported+uint32(len(w.functions)))
	if i >= w.imported {
		i++
	}
	return i
}

// addType returns the index of an added function type.
func (w *rewriter) addType(params, results []byte) uint32 {
	encoded := appendBytes(appendBytes([]byte{funcType}, params), results)
	i, ok := w.typeIndex[string(encoded)]
	if !ok {
		i = uint32(len(w.types) + len(w.addedTypes))
		w.typeIndex[string(encoded)] = i
		w.addedTypes = append(w.addedTypes, encoded)
	}
	return i
}

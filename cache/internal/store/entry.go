package store

import (
	"math"
	"sync/atomic"
	"unsafe"
)

// Meta is what the store keeps beside a value, without interpreting it.
type Meta struct {
	ETag          uint64
	Born, Expires int64  // each from 0 to 1<<48 - 1
	ContentType   string // at most 255 bytes
	Flags         uint8
}

const (
	maxKey         = math.MaxUint16
	maxContentType = math.MaxUint8

	headerSize      = int(unsafe.Sizeof(entry{}))
	largeHeaderSize = int(unsafe.Sizeof(largeEntry{}))
	isLarge         = math.MaxUint16 // in place of entry.valueLen
)

// An entry is the header of a record in the arena. The key follows it, then
// the content type unless that is interned, then the value.
//
// The links and the queue belong to the holder of Store.mu. The rest does not
// change once the entry is in the index.
type entry struct {
	newer, older      ref
	etag              uint64
	hash              uint32
	bornLo, expiresLo uint32
	bornHi, expiresHi uint16
	keyLen, valueLen  uint16
	typeID, typeLen   uint8
	flags             uint8
	queue             queueID
}

// A largeEntry is the header of a record that has a block to itself.
type largeEntry struct {
	entry
	holders  atomic.Int64
	valueLen int64
}

func (e *entry) isLarge() bool      { return e.valueLen == isLarge }
func (e *entry) large() *largeEntry { return (*largeEntry)(unsafe.Pointer(e)) }

// layout returns where the key starts and how long the value is.
func (e *entry) layout() (keyAt, valueLen int) {
	if e.isLarge() {
		return largeHeaderSize, int(e.large().valueLen)
	}
	return headerSize, int(e.valueLen)
}

func (e *entry) size() int {
	keyAt, valueLen := e.layout()
	return keyAt + int(e.keyLen) + int(e.typeLen) + valueLen
}

func (e *entry) payload() int64 {
	_, valueLen := e.layout()
	return int64(e.keyLen) + int64(valueLen)
}

func (e *entry) cost() int64 { return costOf(e.size()) }

// record returns the whole record, header included.
func (e *entry) record() []byte { return unsafe.Slice((*byte)(unsafe.Pointer(e)), e.size()) }

func (e *entry) key() []byte {
	keyAt, _ := e.layout()
	return e.record()[keyAt:][:e.keyLen]
}

func (e *entry) inlineType() []byte {
	keyAt, _ := e.layout()
	return e.record()[keyAt+int(e.keyLen):][:e.typeLen]
}

func (e *entry) value() []byte {
	keyAt, _ := e.layout()
	return e.record()[keyAt+int(e.keyLen)+int(e.typeLen):]
}

func (e *entry) meta(contentType string) (m Meta) {
	e.readMeta(&m, contentType)
	return m
}

// readMeta sets the fields one by one: copying a struct that has only just been
// built stalls the processor, which shows in the cost of a hit.
func (e *entry) readMeta(m *Meta, contentType string) {
	m.ETag, m.ContentType, m.Flags = e.etag, contentType, e.flags
	m.Born = int64(e.bornHi)<<32 | int64(e.bornLo)
	m.Expires = int64(e.expiresHi)<<32 | int64(e.expiresLo)
}

// A draft is an entry on its way into the store.
type draft struct {
	key    string
	value  []byte
	meta   Meta
	hash   uint32
	typeID uint8 // 0 keeps the content type in the record
}

func (d *draft) inlineType() string {
	if d.typeID != 0 {
		return ""
	}
	return d.meta.ContentType
}

// size returns the length of the record, which is over maxSlot if it is large.
func (d *draft) size() int {
	body := len(d.key) + len(d.inlineType()) + len(d.value)
	if headerSize+body <= maxSlot {
		return headerSize + body
	}
	return largeHeaderSize + body
}

func (d *draft) writeTo(e *entry) {
	*e = entry{
		etag:      d.meta.ETag,
		hash:      d.hash,
		bornLo:    uint32(d.meta.Born),
		bornHi:    uint16(d.meta.Born >> 32),
		expiresLo: uint32(d.meta.Expires),
		expiresHi: uint16(d.meta.Expires >> 32),
		keyLen:    uint16(len(d.key)),
		valueLen:  uint16(len(d.value)),
		typeID:    d.typeID,
		typeLen:   uint8(len(d.inlineType())),
		flags:     d.meta.Flags,
	}
	if d.size() > maxSlot {
		e.valueLen = isLarge
		e.large().valueLen = int64(len(d.value))
	}
	copy(e.key(), d.key)
	copy(e.inlineType(), d.inlineType())
	copy(e.value(), d.value)
}

// costOf returns what a record of the given size takes from the budget: its
// share of a slab page, or its whole system pages, and its share of the index.
func costOf(size int) int64 {
	if size > maxSlot {
		return int64(resident(size)) + indexCost
	}
	slots := pageSize / strideOf(classOf(size))
	return int64((pageSize+slots-1)/slots) + indexCost
}

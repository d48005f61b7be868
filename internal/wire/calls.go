package wire

import "time"

// Hello is each side's first frame.
type Hello struct {
	Version uint32

	// From the guest.
	CanStore, CanList bool
	MaxLoads          uint32 // calls that it takes at once; zero for any number

	// From the host.
	MaxValue, MaxFrame uint64
	LogLevel           int32
	Settings           []Pair
}

// maxSettings bounds the settings in a Hello.
const maxSettings = 65536

func (m *Hello) encode(e *encoder) {
	e.uint(1, uint64(m.Version))
	e.bool(2, m.CanStore)
	e.bool(3, m.CanList)
	e.uint(4, uint64(m.MaxLoads))
	e.uint(5, m.MaxValue)
	e.uint(6, m.MaxFrame)
	e.sint(7, int64(m.LogLevel))
	for _, p := range m.Settings {
		e.pair(8, p)
	}
}

func (m *Hello) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeVarint:
			m.Version = uint32(d.num)
		case 2<<3 | typeVarint:
			m.CanStore = d.num != 0
		case 3<<3 | typeVarint:
			m.CanList = d.num != 0
		case 4<<3 | typeVarint:
			m.MaxLoads = uint32(d.num)
		case 5<<3 | typeVarint:
			m.MaxValue = d.num
		case 6<<3 | typeVarint:
			m.MaxFrame = d.num
		case 7<<3 | typeVarint:
			m.LogLevel = d.sint32()
		case 8<<3 | typeBytes:
			d.limit(len(m.Settings), maxSettings, "settings")
			m.Settings = append(m.Settings, d.pair())
		}
	}
}

// Pair is a setting, a header value, a column or an attribute of a log line.
type Pair struct{ Name, Value string }

func (e *encoder) pair(field int, p Pair) {
	start := e.begin(field)
	e.string(1, p.Name)
	e.string(2, p.Value)
	e.end(start)
}

func (d *decoder) pair() (p Pair) {
	whole := string(d.data) // one allocation for both
	for d := d.nested(); d.next(); {
		switch end := len(whole) - len(d.rest); d.tag {
		case 1<<3 | typeBytes:
			p.Name = whole[end-len(d.data) : end]
		case 2<<3 | typeBytes:
			p.Value = whole[end-len(d.data) : end]
		}
	}
	return p
}

// Load asks the guest for a key's value.
type Load struct {
	Deadline int64 // Unix nanoseconds; zero for none
	Key      string
}

func (m *Load) encode(e *encoder) {
	e.uint(1, uint64(m.Deadline))
	e.string(2, m.Key)
}

func (m *Load) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeVarint:
			m.Deadline = int64(d.num)
		case 2<<3 | typeBytes:
			m.Key = string(d.data)
		}
	}
}

// Store asks the guest to write a value to its origin.
type Store struct {
	Load
	Value Value
}

func (m *Store) encode(e *encoder) {
	m.Load.encode(e)
	e.message(3, &m.Value)
}

func (m *Store) decode(d decoder) {
	m.Load.decode(d)
	for d.next() {
		if d.tag == 3<<3|typeBytes {
			m.Value.decode(d.nested())
		}
	}
}

// ListKeys asks the guest for all its keys, which it sends as Keys host calls.
type ListKeys struct{ Deadline int64 }

func (m *ListKeys) encode(e *encoder) { e.uint(1, uint64(m.Deadline)) }

func (m *ListKeys) decode(d decoder) {
	for d.next() {
		if d.tag == 1<<3|typeVarint {
			m.Deadline = int64(d.num)
		}
	}
}

// Value has the fields of sdk.Value and cache.Value, so that it converts to both.
type Value struct {
	Data        []byte
	ContentType string
	TTL         time.Duration
	NoStore     bool
	NoStale     bool
}

func (m *Value) encode(e *encoder) {
	e.string(1, m.ContentType)
	e.uint(2, uint64(m.TTL))
	e.bool(3, m.NoStore)
	e.bytes(4, m.Data)
	e.bool(5, m.NoStale)
}

func (m *Value) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeBytes:
			m.ContentType = string(d.data)
		case 2<<3 | typeVarint:
			m.TTL = time.Duration(d.num)
		case 3<<3 | typeVarint:
			m.NoStore = d.num != 0
		case 4<<3 | typeBytes:
			m.Data = d.data
		case 5<<3 | typeVarint:
			m.NoStale = d.num != 0
		}
	}
}

// Result ends a Load, a Store or a ListKeys.
type Result struct {
	Err   *Error
	Value Value
}

func (m *Result) encode(e *encoder) {
	if m.Err != nil {
		e.message(1, m.Err)
	} else {
		e.message(2, &m.Value)
	}
}

func (m *Result) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeBytes:
			m.Err = new(Error)
			m.Err.decode(d.nested())
		case 2<<3 | typeBytes:
			m.Value.decode(d.nested())
		}
	}
}

// Cancel says that the sender no longer wants the answer to one of its calls.
type Cancel struct{ empty }

// Ping asks the guest to send the same frame back.
type Ping struct{ empty }

type empty struct{}

func (empty) encode(*encoder) {}

func (empty) decode(d decoder) {
	for d.next() { // unknown fields must still be well formed
	}
}

// Log is a line for the host's log. Its levels are those of log/slog.
type Log struct {
	Level   int32
	Message string
	Attrs   []Pair
}

func (m *Log) encode(e *encoder) {
	e.sint(1, int64(m.Level))
	e.string(2, m.Message)
	for _, p := range m.Attrs {
		e.pair(3, p)
	}
}

func (m *Log) decode(d decoder) {
	for d.next() {
		switch d.tag {
		case 1<<3 | typeVarint:
			m.Level = d.sint32()
		case 2<<3 | typeBytes:
			m.Message = string(d.data)
		case 3<<3 | typeBytes:
			d.limit(len(m.Attrs), MaxPairs, "attributes in a log line")
			m.Attrs = append(m.Attrs, d.pair())
		}
	}
}

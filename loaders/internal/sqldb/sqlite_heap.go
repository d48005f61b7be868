package sqldb

import (
	"sync"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// heapValues is SQLite's whole memory, in values of the largest size: two for
// each connection of a pool.
const heapValues = 2 * defaultConns

// limitSQLiteHeap caps the memory of SQLite, which runs in this process and lets
// one statement hold thousands of large values at once. SQLite has one heap for
// the process, so the cap only ever rises, to what the largest MaxBytes needs.
//
// SQLite counts its memory only if told to before its first use. So a program
// that embeds these packages and has already used SQLite is left as it was.
func limitSQLiteHeap(maxBytes int64) {
	heapMu.Lock()
	defer heapMu.Unlock()
	tls := libc.NewTLS()
	defer tls.Close()
	on := libc.NewVaList(int32(1))
	defer libc.Xfree(tls, on)
	lib.Xsqlite3_config(tls, lib.SQLITE_CONFIG_MEMSTATUS, on) // refused after the first use
	lib.Xsqlite3_initialize(tls)                              // here, so that it cannot race with the line above
	if limit := heapValues * maxBytes; limit > lib.Xsqlite3_hard_heap_limit64(tls, -1) {
		lib.Xsqlite3_hard_heap_limit64(tls, limit)
		lib.Xsqlite3_soft_heap_limit64(tls, limit/2) // past this, it gives up cached pages
	}
}

// heapMu guards SQLite's own process-wide settings, which have no lock.
var heapMu sync.Mutex

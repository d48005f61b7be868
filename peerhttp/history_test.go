package peerhttp_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp"
)

// The guarantee, as a model of one key. A write has two moments: its value
// appears, and later it is confirmed, which retires all that appeared before it.
// A read may return any value that has appeared and is not retired. That is
// weaker than a register only while a write is still unconfirmed.
type step struct {
	key     string
	kind    string // appear, confirm or read
	version int
}

// live lists the versions that a read may return, oldest first, two bytes each.
type live string

func (l live) index(version int) int {
	for i := 0; i < len(l); i += 2 {
		if l[i:i+2] == live([]byte{byte(version >> 8), byte(version)}) {
			return i
		}
	}
	return -1
}

func guarantee() porcupine.Model {
	return porcupine.Model{
		Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
			byKey := make(map[string][]porcupine.Operation)
			for _, op := range history {
				key := op.Input.(step).key
				byKey[key] = append(byKey[key], op)
			}
			for _, part := range byKey {
				parts = append(parts, part)
			}
			return parts
		},
		Init: func() any { return live("\x00\x00") },
		Step: func(state, input, _ any) (bool, any) {
			l, s := state.(live), input.(step)
			switch s.kind {
			case "appear":
				return true, l + live([]byte{byte(s.version >> 8), byte(s.version)})
			case "confirm":
				return true, l[max(0, l.index(s.version)):]
			}
			return l.index(s.version) >= 0, l
		},
	}
}

func TestTheModelRejectsAStaleRead(t *testing.T) {
	history := func(readAt int64) []porcupine.Operation {
		return []porcupine.Operation{
			{Input: step{"k", "appear", 1}, Call: 10, Return: 11},
			{Input: step{"k", "confirm", 1}, Call: 20, Return: 20},
			{Input: step{"k", "read", 0}, Call: readAt, Return: 30},
		}
	}
	if !porcupine.CheckOperations(guarantee(), history(19)) || porcupine.CheckOperations(guarantee(), history(21)) {
		t.Error("the old value must be allowed before the confirmation, and not after")
	}
}

// A recorder collects a history on a logical clock.
type recorder struct {
	clock   atomic.Int64
	mu      sync.Mutex
	history []porcupine.Operation
}

func (r *recorder) note(call int64, s step) {
	op := porcupine.Operation{Input: s, Call: call, Return: r.clock.Add(1)}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.history = append(r.history, op)
}

// dice are seeded, and shared by all goroutines of one run.
type dice struct {
	mu     sync.Mutex
	random *rand.Rand
}

func (d *dice) roll(n int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.random.IntN(n)
}

func (d *dice) dawdle() {
	if d.roll(3) == 0 {
		time.Sleep(time.Duration(d.roll(4000)) * time.Microsecond)
	}
}

// TestHistories runs reads, write-through Puts, and Deletes that follow a change
// at the origin, at three nodes with hot copies on and with every message and
// origin call delayed at random. In some runs a fourth node comes and goes, and in
// some the groups are replaced while the old ones go on serving.
func TestHistories(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 3, writeThrough, func(_ *node, _ *peerhttp.Options, c *cache.Options) { c.Timeout = time.Minute })
			d, rec := &dice{random: rand.New(rand.NewPCG(seed, 0))}, new(recorder)
			keys := []string{r.nodes[0].key(), r.nodes[1].key(), r.nodes[2].key(), r.nodes[0].key()}
			for _, key := range keys {
				r.origin.set(key, "0")
			}
			r.origin.with(func() {
				r.origin.changed = func(key, value string) {
					version, _ := strconv.Atoi(value)
					rec.note(rec.clock.Add(1), step{key, "appear", version})
				}
			})
			r.origin.then(func(context.Context, string, *cache.Value) error { d.dawdle(); return nil })
			r.intercept(func(_ relayed, forward func()) {
				d.dawdle()
				forward()
				d.dawdle()
			})

			var versions, confirmed atomic.Int64
			var clients sync.WaitGroup
			lines := []*line{{node: r.nodes[0]}, {node: r.nodes[1]}, {node: r.nodes[2]}}
			for client := range 9 {
				line := lines[client%3]
				clients.Go(func() {
					for range 300 {
						if seed%3 == 2 && d.roll(100) == 0 {
							line.replace()
						}
						g, key := line.pick(d), keys[d.roll(len(keys))]
						if d.roll(8) > 0 {
							rec.read(t, g, key)
						} else if rec.write(t, r.origin, g, key, int(versions.Add(1)), d.roll(2) == 0) {
							confirmed.Add(1)
						}
					}
				})
			}
			if seed%2 == 1 {
				r.comeAndGo(func(n *node) { rec.read(t, n.Group, keys[d.roll(len(keys))]) })
			}
			clients.Wait()

			if result := porcupine.CheckOperationsTimeout(guarantee(), rec.history, time.Minute); result != porcupine.Ok {
				t.Errorf("the history of %d steps is %v", len(rec.history), result)
			}
			if hot := lines[0].hotHits() + lines[1].hotHits(); hot == 0 || confirmed.Load() < 100 {
				t.Errorf("%d hot hits and %d confirmed writes prove too little", hot, confirmed.Load())
			}
		})
	}
}

func (r *recorder) read(t *testing.T, g *cache.Group, key string) {
	call := r.clock.Add(1)
	got, err := g.Get(t.Context(), key)
	version, malformed := strconv.Atoi(string(got.Data))
	if err != nil || malformed != nil {
		t.Errorf("Get = %q, %v", got.Data, err)
	}
	r.note(call, step{key, "read", version})
}

func (r *recorder) write(t *testing.T, o *origin, g *cache.Group, key string, version int, put bool) (confirmed bool) {
	var missing []string
	var err error
	if value := strconv.Itoa(version); put {
		missing, err = g.Put(t.Context(), key, text(value))
	} else {
		o.set(key, value)
		missing, err = g.Delete(t.Context(), key)
	}
	if confirmed = err == nil && len(missing) == 0; confirmed {
		r.note(r.clock.Add(1), step{key, "confirm", version})
	}
	return confirmed
}

// A line is a node's first group and those that have replaced it.
type line struct {
	node  *node
	mu    sync.Mutex
	later []*cache.Group
}

func (l *line) all() []*cache.Group { return append([]*cache.Group{l.node.Group}, l.later...) }

func (l *line) replace() {
	l.mu.Lock()
	defer l.mu.Unlock()
	o := l.node.Local().Options()
	o.Replaces = l.all()[len(l.later)]
	g, err := cache.NewGroup("g", l.node.rig.origin, o)
	if err != nil {
		l.node.rig.t.Error(err)
		return
	}
	l.node.rig.t.Cleanup(g.Close)
	l.later = append(l.later, g)
	l.node.SetGroups(g)
}

// pick returns the newest group or the one before it.
func (l *line) pick(d *dice) *cache.Group {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.all()[max(0, len(l.later)-d.roll(2))]
}

func (l *line) hotHits() (hits uint64) {
	for _, g := range l.all() {
		hits += g.Stats().HotHits
	}
	return hits
}

// comeAndGo has one more node join, serve some reads and leave, a few times.
func (r *rig) comeAndGo(read func(*node)) {
	steady := r.nodes
	extra := r.add()
	list := func(members []*node) {
		for _, n := range steady {
			must(r.t, n.SetMembers(urls(members)...))
		}
	}
	for range 3 {
		extra.start(r.nodes...)
		list(r.nodes)
		for range 60 {
			read(extra)
		}
		extra.Handoff(r.t.Context())
		extra.stop()
		list(steady)
	}
}

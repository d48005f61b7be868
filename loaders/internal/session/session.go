// Package session is the host's end of the conversation with one running
// loader, over any transport of frames.
//
// A Session is passive. Its transport hands it the guest's frames with
// Deliver, takes frames for the guest with Next, and calls Fail when the guest
// is gone. Because the guest pulls, the session knows which calls it has
// started and which it touched last, and that is what lets a pool tell the
// loads that can safely go elsewhere from the one that is to blame.
//
// Nothing that a guest sends is trusted. A guest that breaks the protocol
// fails its session; one that asks for too much is refused call by call.
package session

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ringfill/ringfill/internal/wire"
	"github.com/ringfill/ringfill/loaders/internal/backend"
	"github.com/ringfill/ringfill/loaders/internal/guestlog"
)

// Session is one conversation. Its methods are safe for concurrent use, and
// only Ping blocks.
type Session struct {
	env      backend.Env
	log      *guestlog.Log
	maxFrame int

	ctx     context.Context // ends, with its cause, when the session fails
	fail    context.CancelCauseFunc
	ready   chan struct{}
	greeted chan struct{}

	mu        sync.Mutex
	hello     *wire.Hello // the guest's
	greetedAt time.Time
	lastID    uint64

	// Frames for the guest: control goes first, so that old work ends before new begins.
	control list.List // of outgoing
	backlog list.List // of *Call, not yet taken

	running   map[uint64]*Call // taken and not answered
	abandoned map[*Call]struct{}
	hostCalls map[uint64]*pending
	pings     map[uint64]chan struct{}

	turn    uint64 // counts the frames taken
	current *Call  // whose frame the guest took and has not come back from
}

// outgoing is an encoded frame other than the start of a call.
type outgoing struct {
	frame   []byte
	answers *pending // if it is a host reply
}

// New returns a session whose first frame, the host's hello, is ready.
func New(env backend.Env, log *guestlog.Log) *Session {
	s := &Session{
		env:       env,
		log:       log,
		maxFrame:  wire.MaxFrame(env.MaxValue),
		ready:     make(chan struct{}, 1),
		greeted:   make(chan struct{}),
		running:   make(map[uint64]*Call),
		abandoned: make(map[*Call]struct{}),
		hostCalls: make(map[uint64]*pending),
		pings:     make(map[uint64]chan struct{}),
	}
	s.ctx, s.fail = context.WithCancelCause(context.Background())

	hello := &wire.Hello{
		Version:  wire.Version,
		MaxValue: uint64(env.MaxValue),
		MaxFrame: uint64(s.maxFrame),
		LogLevel: int32(log.Level()),
	}
	for _, name := range slices.Sorted(maps.Keys(env.Settings)) {
		hello.Settings = append(hello.Settings, wire.Pair{Name: name, Value: env.Settings[name]})
	}
	s.send(0, hello)
	return s
}

// Log returns the loader's log, for its stdout and stderr.
func (s *Session) Log() *guestlog.Log { return s.log }

// Fail ends the session. The first cause is the one that Err reports.
func (s *Session) Fail(cause error) { s.fail(cause) }

// Context returns a context that ends when the session does.
func (s *Session) Context() context.Context { return s.ctx }

// Done is closed when the session has ended.
func (s *Session) Done() <-chan struct{} { return s.ctx.Done() }

// Err returns why the session ended, or nil.
func (s *Session) Err() error { return context.Cause(s.ctx) }

// Greeted is closed when the guest has said hello.
func (s *Session) Greeted() <-chan struct{} { return s.greeted }

// Abilities returns what the guest said that it implements.
func (s *Session) Abilities() backend.Abilities {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hello == nil {
		return backend.Abilities{}
	}
	return backend.Abilities{Store: s.hello.CanStore, List: s.hello.CanList}
}

// Ready receives a value whenever Next may have gained a frame.
func (s *Session) Ready() <-chan struct{} { return s.ready }

// HasNext reports whether a frame waits for the guest.
func (s *Session) HasNext() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.control.Len() > 0 || s.mayStart()
}

// Next returns the next frame for the guest, or nil if none waits. From then
// on the guest counts as having seen it. Only one goroutine may call Next.
func (s *Session) Next() []byte {
	frame, starting := s.take()
	if starting != nil {
		return wire.Frame{ID: starting.id, Body: starting.task.request}.Append(make([]byte, 0, 64))
	}
	return frame
}

func (s *Session) take() (frame []byte, starting *Call) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return nil, nil
	}
	s.current = nil
	if front := s.control.Front(); front != nil {
		out := s.control.Remove(front).(outgoing)
		if p := out.answers; p != nil {
			s.forget(p)
			s.touch(p.call)
		}
		return out.frame, nil
	}
	if !s.mayStart() {
		return nil, nil
	}
	c := s.backlog.Remove(s.backlog.Front()).(*Call)
	c.queued = nil
	s.running[c.id] = c
	s.touch(c)
	return nil, c
}

func (s *Session) mayStart() bool {
	if s.hello == nil || s.backlog.Len() == 0 {
		return false
	}
	return s.hello.MaxLoads == 0 || uint64(len(s.running)) < uint64(s.hello.MaxLoads)
}

func (s *Session) touch(c *Call) {
	s.turn++
	c.turn, s.current = s.turn, c
}

// send queues a small frame. The caller holds s.mu.
func (s *Session) send(id uint64, body wire.Body) {
	s.control.PushBack(outgoing{frame: wire.Frame{ID: id, Body: body}.Append(nil)})
	s.signal()
}

func (s *Session) signal() {
	select {
	case s.ready <- struct{}{}:
	default:
	}
}

// Ping returns once the guest has answered a ping, which shows that it still
// takes frames.
func (s *Session) Ping(ctx context.Context) error {
	answered := make(chan struct{})
	s.mu.Lock()
	s.lastID++
	s.pings[s.lastID] = answered
	s.send(s.lastID, &wire.Ping{})
	s.mu.Unlock()

	select {
	case <-answered:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-s.Done():
		return s.Err()
	}
}

// CheckSize fails the session if a frame of the given size is too large, so
// that a transport need not read it.
func (s *Session) CheckSize(size int) error {
	if size > s.maxFrame {
		return s.violated(fmt.Errorf("a frame of %d bytes is over the limit of %d", size, s.maxFrame))
	}
	return nil
}

// Deliver acts on a frame from the guest and keeps its bytes. If it returns
// an error, the session has failed.
func (s *Session) Deliver(data []byte) error {
	if s.ctx.Err() != nil {
		return s.Err()
	}
	if err := s.CheckSize(len(data)); err != nil {
		return err
	}
	f, err := wire.Decode(data, wire.Guest)
	if err == nil {
		err = s.dispatch(f, len(data))
	}
	if err != nil {
		return s.violated(err)
	}
	return nil
}

func (s *Session) violated(err error) error {
	s.Fail(fmt.Errorf("the loader broke the protocol: %w", err))
	return s.Err()
}

func (s *Session) dispatch(f wire.Frame, size int) error {
	if hello, ok := f.Body.(*wire.Hello); ok {
		return s.onHello(hello)
	}
	select {
	case <-s.greeted:
	default:
		return errors.New("its first frame is not a hello")
	}
	switch body := f.Body.(type) {
	case *wire.Result:
		return s.onResult(f.ID, body)
	case *wire.HostCall:
		return s.onHostCall(f.ID, body, size)
	case *wire.Cancel:
		s.onCancel(f.ID)
	case *wire.Ping:
		return s.onPing(f.ID)
	case *wire.Log:
		s.log.Record(body)
	default:
		return errors.New("it sent a frame of no known kind")
	}
	return nil
}

func (s *Session) onHello(hello *wire.Hello) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hello != nil {
		return errors.New("it said hello twice")
	}
	if hello.Version != wire.Version {
		return fmt.Errorf("it speaks version %d and this host speaks %d: rebuild it with this release's SDK", hello.Version, wire.Version)
	}
	s.hello, s.greetedAt = hello, time.Now()
	close(s.greeted)
	s.signal()
	return nil
}

func (s *Session) onPing(id uint64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	answered, ok := s.pings[id]
	if !ok {
		return fmt.Errorf("it answered ping %d, which was not sent", id)
	}
	delete(s.pings, id)
	close(answered)
	return nil
}

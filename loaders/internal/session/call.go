package session

import (
	"container/list"
	"fmt"
	"log/slog"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/internal/wire"
)

// Call is one attempt at a Task, in one session.
type Call struct {
	session *Session
	id      uint64
	task    *Task
	done    func(cache.Value, error)
	begun   time.Time

	// Guarded by session.mu.
	queued    *list.Element // in the backlog, until the guest takes it
	turn      uint64        // when the guest last took a frame of it; zero if never
	dueBy     time.Time     // set once abandoned
	hostCalls map[*pending]struct{}
	asked     int // bytes of the host calls that are unanswered
	unread    int // bytes of the replies that the guest has not taken
}

// Begin queues the task for the guest. When the guest answers, done runs on
// the transport's goroutine with no lock held. It does not run if the call is
// withdrawn or abandoned, or if the session fails first.
func (s *Session) Begin(t *Task, done func(cache.Value, error)) *Call {
	c := &Call{session: s, task: t, done: done, begun: time.Now()}
	s.mu.Lock()
	s.lastID++
	c.id = s.lastID
	c.queued = s.backlog.PushBack(c)
	s.mu.Unlock()
	s.signal()
	return c
}

// Withdraw takes the call back if the guest has not seen it, and reports
// whether it did.
func (c *Call) Withdraw() bool {
	s := c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.queued != nil {
		s.backlog.Remove(c.queued)
		c.queued = nil
	}
	return c.turn == 0
}

// Abandon withdraws the call, or else asks the guest to cancel it and stops
// serving its host calls. It reports whether the guest had seen the call.
func (c *Call) Abandon() (seen bool) {
	if c.Withdraw() {
		return false
	}
	s := c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running[c.id] == c && c.dueBy.IsZero() {
		var ok bool
		if c.dueBy, ok = c.task.ctx.Deadline(); !ok {
			c.dueBy = time.Now().Add(s.env.Timeout)
		}
		s.abandoned[c] = struct{}{}
		s.forgetHostCalls(c)
		s.send(c.id, &wire.Cancel{})
	}
	return true
}

// Turn orders the calls of a session by when the guest last took one of their
// frames; it is zero for a call that the guest has not seen. The call is
// current if the guest has not asked for another frame since.
func (c *Call) Turn() (turn uint64, current bool) {
	s := c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	return c.turn, s.current == c
}

// State is what a pool needs to know about a session.
type State struct {
	Greeted bool
	// Backlog counts the calls that the guest has yet to take, and
	// BacklogSince is when it could first have taken the oldest.
	Backlog      int
	BacklogSince time.Time
	// Running counts the calls that it has taken and not answered, abandoned ones included.
	Running int
}

// State returns a snapshot.
func (s *Session) State() State {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := State{Greeted: s.hello != nil, Backlog: s.backlog.Len(), Running: len(s.running)}
	if front := s.backlog.Front(); front != nil {
		if state.BacklogSince = front.Value.(*Call).begun; state.BacklogSince.Before(s.greetedAt) {
			state.BacklogSince = s.greetedAt
		}
	}
	return state
}

// Overdue reports whether the guest is still running an abandoned call whose
// deadline came before t.
func (s *Session) Overdue(t time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.abandoned {
		if c.dueBy.Before(t) {
			return true
		}
	}
	return false
}

func (s *Session) onResult(id uint64, result *wire.Result) error {
	s.mu.Lock()
	c := s.running[id]
	if c == nil {
		s.mu.Unlock()
		return fmt.Errorf("it answered call %d, which is not running", id)
	}
	delete(s.running, id)
	delete(s.abandoned, c)
	s.forgetHostCalls(c)
	wanted := c.dueBy.IsZero()
	if s.hello.MaxLoads != 0 {
		s.signal()
	}
	s.mu.Unlock()

	if e := result.Err; e != nil && e.Stack != "" {
		s.log.Report(slog.LevelError, "the loader panicked",
			slog.String("key", c.task.key), slog.String("error", e.Message), slog.String("stack", e.Stack))
	}
	if wanted {
		c.done(c.task.outcome(result, s.env.MaxValue))
	}
	return nil
}

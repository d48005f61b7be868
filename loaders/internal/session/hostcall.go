package session

import (
	"container/list"
	"context"
	"errors"
	"fmt"

	"github.com/ringfill/ringfill/internal/hostcall"
	"github.com/ringfill/ringfill/internal/wire"
)

// What one call may make the host hold, in frames of the largest size.
const (
	maxAskedFrames  = 2 // host calls that are unanswered
	maxUnreadFrames = 4 // replies that the guest has not taken
)

// pending is a host call from when it arrives until the guest takes its reply.
type pending struct {
	id    uint64
	call  *Call
	entry *entry // nil if it was refused

	// Guarded by session.mu.
	asked, unread int           // its shares of the call's totals
	queued        *list.Element // its reply, in session.control
}

func (s *Session) onHostCall(id uint64, hc *wire.HostCall, size int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.running[hc.Parent]
	switch {
	case hc.Parent == 0 || hc.Parent > s.lastID:
		return fmt.Errorf("it made a host call for call %d, which was never issued", hc.Parent)
	case c == nil || !c.dueBy.IsZero():
		return nil // it crossed with the end of its parent
	case s.hostCalls[id] != nil:
		return fmt.Errorf("it has two host calls numbered %d", id)
	case len(c.hostCalls) == wire.MaxHostCalls:
		return fmt.Errorf("one load has more than %d host calls unanswered", wire.MaxHostCalls)
	}

	p := &pending{id: id, call: c}
	if c.hostCalls == nil {
		c.hostCalls = make(map[*pending]struct{})
	}
	c.hostCalls[p] = struct{}{}
	s.hostCalls[id] = p
	if limit := maxAskedFrames * s.maxFrame; c.asked+size > limit {
		s.queueReply(p, refusal(id, "this load's unanswered host calls hold more than %d bytes", limit))
		return nil
	}
	p.asked = size
	c.asked += size

	var isNew bool
	p.entry, isNew = c.task.journal.join(c.task.ctx, c, hc.Op)
	go s.serve(p, isNew, size)
	return nil
}

// serve performs a host call, or waits for an earlier attempt's, and queues the reply.
func (s *Session) serve(p *pending, isNew bool, size int) {
	task := p.call.task
	if isNew {
		task.journal.perform(p.entry, func(ctx context.Context) (wire.HostReply, error) {
			return task.perform(ctx, s.env.Host, p.entry.op)
		})
	}
	<-p.entry.done
	frame := wire.Frame{ID: p.id, Body: &p.entry.reply}.Append(nil)
	if isNew {
		task.journal.settle(p.entry, size+len(frame))
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	switch limit := maxUnreadFrames * s.maxFrame; {
	case s.hostCalls[p.id] != p:
		return
	case len(frame) > s.maxFrame:
		frame = refusal(p.id, "the answer has %d bytes, and the limit is %d", len(frame), s.maxFrame)
	case p.call.unread+len(frame) > limit:
		frame = refusal(p.id, "this load has more than %d bytes of answers that it has not read", limit)
	}
	s.queueReply(p, frame)
}

func (t *Task) perform(ctx context.Context, host hostcall.Host, op wire.Op) (reply wire.HostReply, err error) {
	switch op := op.(type) {
	case *wire.Fetch:
		reply.Response, err = host.Fetch(ctx, hostcall.Request(*op))
	case *wire.ReadFile:
		reply.File, err = host.ReadFile(ctx, op.Grant, op.Name)
	case *wire.Query:
		reply.Rows, err = host.Query(ctx, op.Grant, op.Text, op.Args)
	case *wire.Exec:
		reply.Exec, err = host.Exec(ctx, op.Grant, op.Text, op.Args)
	case *wire.Keys:
		err = t.yieldKeys(op.Keys)
	default:
		err = errors.New("this host does not know that kind of host call: upgrade Ringfill")
	}
	return reply, err
}

func refusal(id uint64, format string, args ...any) []byte {
	reply := &wire.HostReply{Err: &wire.Error{Code: wire.CodeTooLarge, Message: fmt.Sprintf(format, args...)}}
	return wire.Frame{ID: id, Body: reply}.Append(nil)
}

// queueReply and the two functions after it need s.mu held.
func (s *Session) queueReply(p *pending, frame []byte) {
	p.unread = len(frame)
	p.call.unread += p.unread
	p.queued = s.control.PushBack(outgoing{frame: frame, answers: p})
	s.signal()
}

func (s *Session) forget(p *pending) {
	if p.queued != nil {
		s.control.Remove(p.queued) // does nothing if it has been taken
	}
	delete(s.hostCalls, p.id)
	delete(p.call.hostCalls, p)
	p.call.asked -= p.asked
	p.call.unread -= p.unread
}

// forgetHostCalls leaves the calls running: they belong to the task, and
// another attempt may want their answers.
func (s *Session) forgetHostCalls(c *Call) {
	for p := range c.hostCalls {
		s.forget(p)
	}
}

func (s *Session) onCancel(id uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.hostCalls[id]; p != nil && p.entry != nil {
		p.call.task.journal.cancel(p.entry)
	}
}

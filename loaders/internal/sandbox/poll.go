package sandbox

import (
	"context"
	"encoding/binary"
	"math"
	"runtime"
	"slices"
	"time"

	"github.com/tetratelabs/wazero/api"
)

// doorbell is the descriptor that is readable while a frame waits for the guest.
const doorbell = 0

// The layout of poll_oneoff's arguments.
const (
	subscriptionSize = 48
	eventSize        = 32
	maxSubscriptions = 1024

	eventClock = 0
	eventRead  = 1
	eventWrite = 2

	never = time.Duration(math.MaxInt64)
)

// subscription is a subscription in the guest's memory.
type subscription []byte

func (s subscription) kind() byte { return s[8] }

// subject returns the id of the clock, or the descriptor.
func (s subscription) subject() uint32 { return binary.LittleEndian.Uint32(s[16:]) }

// pollOneoff is how a WASI guest sleeps and waits. Unlike wazero's, it ends
// with the instance's context, and it knows the doorbell.
func pollOneoff(ctx context.Context, _ api.Module, stack []uint64) {
	in, n := instanceOf(ctx), uint64(uint32(stack[2]))
	subs := in.view(uint32(stack[0]), n*subscriptionSize)
	events := in.view(uint32(stack[1]), n*eventSize)
	count := in.view(uint32(stack[3]), 4)
	switch {
	case n == 0 || n > maxSubscriptions:
		stack[0] = errnoInval
	case subs == nil || events == nil || count == nil:
		stack[0] = errnoFault
	default:
		binary.LittleEndian.PutUint32(count, in.poll(subs, events))
		stack[0] = errnoSuccess
	}
}

// poll waits until a subscription is due, and writes an event for each that is.
func (in *Instance) poll(subs, events []byte) (count uint32) {
	timeout, listening := never, false
	for sub := range slices.Chunk(subs, subscriptionSize) {
		if in.isDoorbell(sub) {
			listening = true
		} else {
			timeout = min(timeout, in.dueIn(sub))
		}
	}
	rang := listening && in.hasFrame()
	var slept time.Duration
	if !rang && timeout > 0 {
		if rang = in.sleep(timeout, listening); !rang {
			slept = timeout
		}
	}

	for sub := range slices.Chunk(subs, subscriptionSize) {
		due := rang
		if !in.isDoorbell(sub) {
			due = in.dueIn(sub) <= slept
		}
		if !due {
			continue
		}
		event := events[count*eventSize:][:eventSize]
		userdata, kind := binary.LittleEndian.Uint64(sub), subscription(sub).kind()
		clear(event)
		binary.LittleEndian.PutUint64(event, userdata)
		if event[10] = kind; kind > eventWrite {
			event[8] = errnoInval
		}
		count++
	}
	return count
}

func (in *Instance) isDoorbell(s subscription) bool {
	return in.mailbox != nil && s.kind() == eventRead && s.subject() == doorbell
}

func (in *Instance) hasFrame() bool { return in.unread != nil || in.mailbox.HasNext() }

// dueIn returns how long a subscription takes to fall due. Files are always ready.
func (in *Instance) dueIn(s subscription) time.Duration {
	const realtime, absolute = 0, 1
	if s.kind() != eventClock {
		return 0
	}
	d := time.Duration(min(binary.LittleEndian.Uint64(s[24:]), math.MaxInt64))
	switch {
	case s[40]&absolute == 0:
		return d
	case s.subject() == realtime:
		return d - time.Duration(time.Now().UnixNano())
	}
	return d - in.now()
}

// sleep waits out the timeout, unless the guest is listening and a frame comes first.
func (in *Instance) sleep(timeout time.Duration, listening bool) (rang bool) {
	var expired <-chan time.Time
	if timeout != never {
		if in.timer == nil {
			in.timer = time.NewTimer(timeout)
		} else {
			in.timer.Reset(timeout)
		}
		defer in.timer.Stop()
		expired = in.timer.C
	}

	var ready <-chan struct{}
	if listening {
		ready = in.mailbox.Ready()
		in.meter.listen()
		defer func() { in.meter.restart(in.now()) }()
	} else {
		in.meter.giveUpTurn()
	}
	for {
		select {
		case <-ready:
			if in.hasFrame() {
				// A goroutine that is woken runs next. Waking costs the guest
				// several loads' worth, so let whoever else is ready add theirs.
				runtime.Gosched()
				return true
			}
		case <-expired:
			return false
		case <-in.ctx.Done():
			in.haltIfDone()
		}
	}
}

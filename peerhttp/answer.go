package peerhttp

import (
	"errors"
	"math"
	"strings"
	"time"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/peerhttp/internal/peerpb"
)

const maxDetail = 512

// An outcome pairs a failure on the wire with its cause in the cache.
type outcome struct {
	wire  peerpb.Outcome
	cause error
}

// outcomes lists the failures; of those that an error matches, the first counts.
func outcomes() [8]outcome {
	return [...]outcome{
		{peerpb.Outcome_OUTCOME_WRITE_UNKNOWN, cache.ErrUnknownOutcome},
		{peerpb.Outcome_OUTCOME_NOT_FOUND, cache.ErrNotFound},
		{peerpb.Outcome_OUTCOME_TIMED_OUT, cache.ErrTimeout},
		{peerpb.Outcome_OUTCOME_OVERLOADED, cache.ErrOverloaded},
		{peerpb.Outcome_OUTCOME_LOADER_FAILED, cache.ErrLoadFailed},
		{peerpb.Outcome_OUTCOME_TOO_LARGE, cache.ErrTooLarge},
		{peerpb.Outcome_OUTCOME_ELSEWHERE, cache.ErrUnreachable},
		{peerpb.Outcome_OUTCOME_ELSEWHERE, cache.ErrClosed},
	}
}

// A remoteError is a failure that another member reported.
type remoteError struct {
	cause          error
	member, detail string
}

func (e *remoteError) Error() string { return e.member + ": " + e.detail }
func (e *remoteError) Unwrap() error { return e.cause }

func encodeAnswer(a cache.Answer) *peerpb.Answer {
	out := &peerpb.Answer{
		Value:       a.Data,
		ContentType: []byte(a.ContentType),
		Etag:        a.ETag,
		AgeMs:       a.Age.Milliseconds(),
		Forever:     a.TTL == cache.Forever,
		NoStore:     a.NoStore,
		NoStale:     a.NoStale,
		Collapsed:   a.Collapsed,
		Version:     a.Version,
	}
	if !out.Forever {
		out.TtlMs = a.TTL.Milliseconds()
	}
	if a.Err == nil {
		return out
	}
	out.Outcome = peerpb.Outcome_OUTCOME_LOADER_FAILED
	for _, o := range outcomes() {
		if errors.Is(a.Err, o.cause) {
			out.Outcome = o.wire
			break
		}
	}
	if out.Outcome != peerpb.Outcome_OUTCOME_NOT_FOUND {
		out.Detail = clip(a.Err.Error())
	}
	return out
}

func decodeAnswer(in *peerpb.Answer, member string) cache.Answer {
	a := cache.Answer{Version: in.GetVersion(), Result: cache.Result{
		Data:        in.GetValue(),
		ContentType: string(in.GetContentType()),
		ETag:        in.GetEtag(),
		Age:         max(0, millis(in.GetAgeMs())),
		TTL:         millis(in.GetTtlMs()),
		Stale:       in.GetTtlMs() < 0 && !in.GetForever(),
		NoStore:     in.GetNoStore(),
		NoStale:     in.GetNoStale(),
		Collapsed:   in.GetCollapsed(),
	}}
	if in.GetForever() {
		a.TTL = cache.Forever
	}
	switch in.GetOutcome() {
	case peerpb.Outcome_OUTCOME_OK:
		return a
	case peerpb.Outcome_OUTCOME_NOT_FOUND:
		a.Err = cache.ErrNotFound
	default:
		remote := &remoteError{cache.ErrLoadFailed, member, clip(in.GetDetail())}
		for _, o := range outcomes() {
			if o.wire == in.GetOutcome() {
				remote.cause = o.cause
				break
			}
		}
		a.Err = remote
	}
	a.Data = nil
	return a
}

func clip(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), maxDetail)], "?")
}

// millis converts a span from the wire, saturating at about 146 years.
func millis(ms int64) time.Duration {
	const most = math.MaxInt64 / 2 / int64(time.Millisecond)
	return time.Duration(min(max(ms, -most), most)) * time.Millisecond
}

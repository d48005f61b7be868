package api

import (
	"errors"
	"net/http"

	"github.com/ringfill/ringfill/cache"
	"github.com/ringfill/ringfill/host/internal/http1"
)

// typePrefix and a cause's name make the type of an RFC 9457 problem.
const typePrefix = "urn:ringfill:problem:"

// A cause is one reason to refuse or fail a request.
type cause int

const (
	badRequest cause = iota
	badKey
	malformed
	unauthorized
	forbidden
	crossSite
	readOnly
	noSuchKey
	noSuchGroup
	noSuchRoute
	methodNotAllowed
	requestTimeout
	preconditionFailed
	tooLarge
	tooManyKeys
	keyTooLong
	unsupportedEncoding
	rangeNotSatisfiable
	headTooLarge
	internalError
	loaderFailed
	valueTooLarge
	unknownOutcome
	overloaded
	tooManyConnections
	unreachable
	notReady
	loaderTimeout
	causes // how many there are
)

type description struct {
	status      int
	name, title string
}

func (c cause) describe() description {
	return [causes]description{
		badRequest:          {400, "bad-request", "Bad request"},
		badKey:              {400, "bad-key", "Bad key"},
		malformed:           {400, "malformed-request", "Malformed HTTP"},
		unauthorized:        {401, "unauthorized", "A token is needed"},
		forbidden:           {403, "forbidden", "Not allowed"},
		crossSite:           {403, "cross-site", "Cross-site request"},
		readOnly:            {403, "read-only", "The cluster takes no writes"},
		noSuchKey:           {404, "no-such-key", "No such key"},
		noSuchGroup:         {404, "no-such-group", "No such group"},
		noSuchRoute:         {404, "no-such-route", "No such route"},
		methodNotAllowed:    {405, "method-not-allowed", "Method not allowed"},
		requestTimeout:      {408, "request-timeout", "The request stalled"},
		preconditionFailed:  {412, "precondition-failed", "Precondition failed"},
		tooLarge:            {413, "too-large", "Too large"},
		tooManyKeys:         {413, "too-many-keys", "Too many keys"},
		keyTooLong:          {414, "key-too-long", "The key is too long"},
		unsupportedEncoding: {415, "unsupported-encoding", "Unsupported content coding"},
		rangeNotSatisfiable: {416, "range-not-satisfiable", "Range not satisfiable"},
		headTooLarge:        {431, "head-too-large", "The header fields are too large"},
		internalError:       {500, "internal-error", "Internal error"},
		loaderFailed:        {502, "loader-failed", "The loader failed"},
		valueTooLarge:       {502, "value-too-large", "The loaded value is too large"},
		unknownOutcome:      {502, "unknown-outcome", "The write's outcome is unknown"},
		overloaded:          {503, "overloaded", "Overloaded"},
		tooManyConnections:  {503, "too-many-connections", "Too many connections"},
		unreachable:         {503, "peer-unreachable", "The key's owner cannot be reached"},
		notReady:            {503, "not-ready", "Not ready"},
		loaderTimeout:       {504, "loader-timeout", "The loader timed out"},
	}[c]
}

// ProblemNames lists what Config.OnProblem may hear.
func ProblemNames() []string {
	names := make([]string, causes)
	for c := range causes {
		names[c] = c.describe().name
	}
	return names
}

// CauseOf names the problem that clients are told of for an error of the cache.
func CauseOf(err error) string { return failure(err).describe().name }

// A problem is one occurrence of a cause.
type problem struct {
	cause
	detail       string
	field, value string // a header field that goes with it, if any
}

func (c cause) with(detail string) problem { return problem{cause: c, detail: detail} }

func (p problem) and(field, value string) problem {
	p.field, p.value = field, value
	return p
}

// failure words an error of the cache for a client. A loader's own words may
// hold anything, so they stay in the log.
func failure(err error) problem {
	is := func(target error) bool { return errors.Is(err, target) }
	switch {
	case is(cache.ErrUnknownOutcome):
		return unknownOutcome.with("the write may or may not have been applied; the key has been invalidated, so read it to find out")
	case is(cache.ErrNotFound):
		return noSuchKey.with("the origin has no value for this key")
	case is(cache.ErrTimeout):
		return loaderTimeout.with("the loader did not answer within the group's timeout")
	case is(cache.ErrLoadFailed) && is(cache.ErrTooLarge):
		return valueTooLarge.with("the origin's value is larger than the group's max_value")
	case is(cache.ErrOverloaded):
		return overloaded.with("too many loads are waiting; try again shortly")
	case is(cache.ErrLoadFailed):
		return loaderFailed.with("the log of the key's owner has the cause")
	case is(cache.ErrBadKey):
		return badKey.with(cache.ErrBadKey.Error())
	case is(cache.ErrKeyTooLong):
		return keyTooLong.with(cache.ErrKeyTooLong.Error())
	case is(cache.ErrTooLarge):
		return tooLarge.with(err.Error())
	case is(cache.ErrReadOnly):
		return readOnly.with(err.Error())
	case is(cache.ErrUnreachable):
		return unreachable.with("nothing was changed; try again shortly")
	case is(cache.ErrClosed):
		return notReady.with("the group is shutting down")
	}
	return loaderFailed.with("the node's log has the cause")
}

// refusal words an error of the server.
func refusal(err error) problem {
	c := malformed
	switch {
	case errors.Is(err, http1.ErrTargetTooLong):
		c = keyTooLong
	case errors.Is(err, http1.ErrHeadTooLarge):
		c = headTooLarge
	case errors.Is(err, http1.ErrSlow):
		c = requestTimeout
	case errors.Is(err, http1.ErrCrowded):
		c = tooManyConnections
	case errors.Is(err, http1.ErrNoMemory):
		c = overloaded
	case errors.Is(err, http1.ErrPanic):
		c = internalError
	}
	return c.with(err.Error())
}

// fail answers with p. It returns false, for a check to return in turn.
func (r *request) fail(p problem) bool {
	d := r.beginProblem(p, "application/problem+json")
	r.Send(encodeJSON(struct {
		Type   string `json:"type"`
		Title  string `json:"title"`
		Status int    `json:"status"`
		Detail string `json:"detail"`
	}{typePrefix + d.name, d.title, d.status, p.detail}))
	return false
}

func (r *request) beginProblem(p problem, contentType string) description {
	d := p.describe()
	r.handler.OnProblem(d.name)
	r.beginOwn(d.status, contentType)
	if d.status == http.StatusServiceUnavailable {
		r.Fields("Retry-After: 1\r\n")
	}
	if p.field != "" {
		r.Field(p.field, p.value)
	}
	return d
}

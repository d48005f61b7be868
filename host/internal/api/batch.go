package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/ringfill/ringfill/cache"
)

const (
	// maxBatchBody fits cache.MaxBatch of the longest keys, also in base64.
	maxBatchBody = 8 << 20
	batchBuffer  = 64 << 10
)

var errTooManyKeys = fmt.Errorf("a batch may have %d keys", cache.MaxBatch)

// A batchQuery is the body of a batch.
type batchQuery struct {
	Keys keyList `json:"keys"`
	// KeyEncoding is "base64" for keys that JSON cannot carry as text.
	KeyEncoding string `json:"key_encoding"`
}

// A keyList stops decoding at the limit, where a plain slice would first grow to
// many times the size of the body.
type keyList []string

func (l *keyList) UnmarshalJSON(array []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(array))
	if open, _ := decoder.Token(); open != json.Delim('[') {
		return errors.New("keys is not an array")
	}
	for *l = (keyList{}); decoder.More(); {
		if len(*l) == cache.MaxBatch {
			return errTooManyKeys
		}
		var raw json.RawMessage
		var key string
		if decoder.Decode(&raw) != nil || raw[0] != '"' || json.Unmarshal(raw, &key) != nil {
			return fmt.Errorf("key %d is not a string", len(*l)+1)
		}
		// The decoder puts U+FFFD for what is not Unicode, which makes another key.
		const replaced = string(utf8.RuneError)
		meant := bytes.Count(raw, []byte(replaced)) + bytes.Count(bytes.ToLower(raw), []byte(`\ufffd`))
		if !utf8.Valid(raw) || bytes.Count([]byte(key), []byte(replaced)) > meant {
			return fmt.Errorf(`key %d is not Unicode, so it needs "key_encoding": "base64"`, len(*l)+1)
		}
		*l = append(*l, key)
	}
	return nil
}

// parseBatch returns the keys as they were written, and as they are meant.
func parseBatch(body []byte) (written, keys []string, err error) {
	var q batchQuery
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	switch err := decoder.Decode(&q); {
	case err != nil:
		return nil, nil, err
	case len(bytes.TrimSpace(body[decoder.InputOffset():])) > 0:
		return nil, nil, errors.New("there is more after the object")
	case q.Keys == nil:
		return nil, nil, errors.New("keys is missing")
	case q.KeyEncoding == "":
		return q.Keys, q.Keys, nil
	case q.KeyEncoding != "base64":
		return nil, nil, errors.New(`key_encoding can only be "base64"`)
	}
	for i, encoded := range q.Keys {
		key, err := base64.StdEncoding.DecodeString(encoded)
		if err != nil {
			return nil, nil, fmt.Errorf("key %d is not base64", i+1)
		}
		keys = append(keys, string(key))
	}
	return q.Keys, keys, nil
}

func (r *request) batch() {
	body, ok := r.body(maxBatchBody, "a batch's limit")
	if !ok {
		return
	}
	written, keys, err := parseBatch(body)
	if errors.Is(err, errTooManyKeys) {
		r.fail(tooManyKeys.with(err.Error()))
		return
	}
	if err != nil {
		r.fail(badRequest.with(fmt.Sprintf(`the body must be {"keys": ["a", "b"]}: %.200v`, err)))
		return
	}
	var results []cache.BatchResult
	if !r.useGroup(func(ctx context.Context, g *Group) { results, ok = g.getBatch(ctx, keys) }) {
		return
	}
	if !ok {
		r.fail(overloaded.with("too many batches are waiting; try again shortly"))
		return
	}
	r.sendBatch(written, results)
}

// getBatch returns false if the batch's turn did not come within the timeout.
func (g *Group) getBatch(ctx context.Context, keys []string) ([]cache.BatchResult, bool) {
	select {
	case g.batches <- struct{}{}:
		defer func() { <-g.batches }()
		return g.cache.GetBatch(ctx, keys), true
	case <-time.After(min(g.timeout, 2*time.Second)):
		return nil, false
	}
}

// A batchItem is one result, but for its value.
type batchItem struct {
	Key         string `json:"key"`
	Status      int    `json:"status"`
	ContentType string `json:"content_type,omitempty"`
	Stale       bool   `json:"stale,omitempty"`
	Type        string `json:"type,omitempty"`
	Detail      string `json:"detail,omitempty"`
}

// sendBatch encodes the values as it writes them, so that none is held twice.
func (r *request) sendBatch(keys []string, results []cache.BatchResult) {
	// glue[i] is the JSON that comes before values[i], and the last ends the reply.
	glue, values := [][]byte{[]byte(`{"results":[`)}, [][]byte(nil)
	add := func(s string) { glue[len(glue)-1] = append(glue[len(glue)-1], s...) }
	for i, result := range results {
		item := batchItem{Key: keys[i], Status: http.StatusOK, ContentType: safeContentType(result.ContentType), Stale: result.Stale}
		if result.Err != nil {
			p := failure(result.Err)
			item = batchItem{Key: keys[i], Status: p.describe().status, Type: typePrefix + p.describe().name, Detail: p.detail}
		}
		if i > 0 {
			add(",")
		}
		add(string(bytes.TrimSuffix(encodeJSON(item), []byte("}\n"))))
		if result.Err == nil {
			add(`,"value":"`)
			glue, values = append(glue, []byte(`"`)), append(values, result.Data)
		}
		add("}")
	}
	add("]}\n")

	var length, held int
	for _, g := range glue {
		length, held = length+len(g), held+len(g)
	}
	for _, v := range values {
		length, held = length+base64.StdEncoding.EncodedLen(len(v)), held+len(v)
	}
	if err := r.Reserve(int64(held)); err != nil {
		r.fail(refusal(err))
		return
	}
	r.beginOwn(http.StatusOK, "application/json")
	w := bufio.NewWriterSize(r.Stream(int64(length)), min(length, batchBuffer))
	// Once a write has failed so do the rest, and there is nobody to tell.
	for i, v := range values {
		_, _ = w.Write(glue[i])
		encoder := base64.NewEncoder(base64.StdEncoding, w)
		_, _ = encoder.Write(v)
		encoder.Close()
	}
	_, _ = w.Write(glue[len(values)])
	w.Flush()
}

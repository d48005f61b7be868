-- Called with "list FILE", this asks for the paths in FILE, round and round.
-- Called with "fresh PREFIX", it asks for a new path each time.

local requests, at, prefix = {}, 0, nil

function init(args)
  if args[1] == "fresh" then
    prefix = args[2]
    return
  end
  for path in io.lines(args[2]) do
    requests[#requests + 1] = wrk.format("GET", path)
  end
end

function request()
  at = at + 1
  if prefix then
    return "GET " .. prefix .. at .. " HTTP/1.1\r\nHost: " .. wrk.headers["Host"] .. "\r\n\r\n"
  end
  return requests[at % #requests + 1]
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format("answered: %d microseconds: %d failed: %d p99: %d\n", summary.requests,
    summary.duration, e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(99)))
end

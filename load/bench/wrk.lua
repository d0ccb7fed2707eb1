-- Takes the method as its argument, and prints the totals as a last line of JSON.
function init(args)
  wrk.method = args[1]
end

function done(summary, latency)
  local e = summary.errors
  print(string.format(
    '{"replies":%d,"errors":%d,"seconds":%f,"p50Ms":%f,"p99Ms":%f}',
    summary.requests, e.connect + e.read + e.write + e.status + e.timeout,
    summary.duration / 1e6, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3))
end

-- For wrk: sends the requests in a file (a token, a tab and a body on each line) round and round.
local requests, at = {}, 0

function init(args)
  for line in io.lines(args[1]) do
    local token, body = line:match("(.-)\t(.*)")
    local headers = { ["Content-Type"] = "application/json", ["Authorization"] = "Bearer " .. token }
    requests[#requests + 1] = wrk.format("POST", nil, headers, body)
  end
end

function request()
  at = at % #requests + 1
  return requests[at]
end

// One exchange, as a Lua script. docs/internals/fleet-layouts.md describes the four keys that it works on. Isolates
// of the first release run their own script on the same keys, and know nothing of the head's newer fields.
//
// Redis never undoes a script that fails halfway. So the writes are ordered such that stopping after any of them
// leaves either a history that is true, or one with a part missing. Upstash bills each command inside a script, so
// none is sent that the exchange can do without. The comments stand outside the Lua, which is sent as it is.

/** The keys of a history. They share a hash tag, and have no colon, which every entry's name has. */
export const keysOf = (history: string): string[] =>
  ["head", "names", "rules", "ends"].map((part) => `cairn1.{${history}}.${part}`);

/** The field of the head that holds the lease on a key. */
export const leaseFieldOf = (key: string): string => `:${key}`;

// `bulk` sends a command in pieces, because `unpack` takes only some thousands of items.
const HELPERS = `local call, head, names, rules, ends = redis.call, unpack(KEYS)
local request = cjson.decode(ARGV[1])
local lease = request.lease
local function push(list, first, second)
  list[#list + 1] = first
  list[#list + 1] = second
end
local function bulk(command, key, items)
  local replies = {}
  for first = 1, #items, 1000 do
    local reply = call(command, key, unpack(items, first, math.min(first + 999, #items)))
    if type(reply) == 'table' then
      for _, each in ipairs(reply) do push(replies, each) end
    end
  end
  return replies
end
`;

// One command reads all that is needed of the head, the leases included.
//
// `ruleless` is the last position at which the history was known to hold no rule. A script that does not keep it up
// to date leaves it behind `seq`, and the rules are then read.
const READ_HEAD = `local fields = { 'epoch', 'seq', 'floor', 'run', 'repl', 'ruleless', 'sweep' }
for _, key in ipairs(lease and lease.keys or {}) do push(fields, ':' .. key, '.' .. key) end
local stored = {}
for at, value in ipairs(bulk('HMGET', head, fields)) do stored[fields[at]] = value end
local epoch, seq, floor = stored.epoch, tonumber(stored.seq or ''), tonumber(stored.floor or '')
local hasRules = seq ~= 0 and stored.ruleless ~= stored.seq
`;

// A server that has restarted or been promoted may lack the last changes, and nobody who saw them may be left to
// tell. So a history is good only while the server has the same `run_id` and the same replication id. The second
// changes when a primary becomes a replica and is promoted again, which keeps its `run_id`.
//
// The first release stores no replication id. Its history is adopted, unless the server has been promoted at some
// time. That release ignores the field, so the two never take turns at starting anew. Not every user may call INFO.
const CHECK_SERVER = `local function info(section)
  local text = request.checkServer and redis.pcall('INFO', section)
  return type(text) == 'string' and text or ''
end
local run, replication = info('server'):match('run_id:(%x+)'), info('replication')
local repl = replication:match('master_replid:(%x+)')
local wasPromoted = replication:match('master_replid2:0*[1-9a-f]')
local mayHaveGoneBack = run and run ~= stored.run or repl and repl ~= stored.repl and (stored.repl or wasPromoted)
`;

// Redis drops an empty set, so each set holds a marker at score 0 that no change can be. A set that is absent was
// therefore evicted. Counting the sets costs a command, so it is left out where the reply does not rest on them, or
// where a lookup will see the marker anyway. The time makes the epoch new even if the request is sent twice.
const OPEN = `local function startAnew()
  epoch, seq, floor, hasRules, stored = request.nonce .. table.concat(call('TIME')), 0, 0, false, {}
  call('UNLINK', head, names, rules, ends)
  call('ZADD', names, 0, 'r')
  call('ZADD', rules, 0, '-')
  call('ZADD', ends, 0, '-')
  local values = { 'epoch', epoch, 'seq', 0, 'floor', 0, 'run', run or '' }
  if repl then push(values, 'repl', repl) end
  bulk('HSET', head, values)
end
local function lacksASet()
  local mustCount = request.checkServer or #request.record > 0 or request.rulesSince > 0
    or request.epoch == epoch and request.since < seq
  return mustCount and call('EXISTS', names, rules, ends) < 3
end
if not (epoch and seq and floor) or mayHaveGoneBack or request.epoch == epoch and request.since > seq or lacksASet() then
  startAnew()
elseif repl and not stored.repl then
  redis.pcall('HSET', head, 'repl', repl)
end
`;

// `seq` rises before a change has it, and `floor` rises before a change goes. When a limit has been lowered, the
// excess goes a part at a time, because Redis serves nobody else meanwhile.
const RECORD = `local function record(key, scored, keep)
  if #scored == 0 then return end
  bulk('ZADD', key, scored)
  local excess = math.min(call('ZCARD', key) - 1 - keep, #scored / 2 + 1000)
  if excess > 0 then
    floor = math.max(floor, tonumber(call('ZRANGE', key, excess, excess, 'WITHSCORES')[2]))
    call('HSET', head, 'floor', floor)
    call('ZREMRANGEBYRANK', key, 1, excess)
  end
end
if #request.record > 0 then
  seq = seq + 1
  local newNames, newRules = {}, {}
  for _, change in ipairs(request.record) do
    push(change:sub(1, 1) == 'r' and newRules or newNames, seq, change)
  end
  hasRules = hasRules or #newRules > 0
  bulk('HSET', head, hasRules and { 'seq', seq } or { 'seq', seq, 'ruleless', seq })
  record(names, newNames, request.keep)
  record(rules, newRules, request.maxRules)
end
`;

// `lookUp` gives nothing if it finds a marker missing. An exchange that records has counted the sets already.
const ANSWER = `local function after(key, since, most, list)
  if since < seq and (key == names or hasRules) then
    local range = call('ZRANGEBYSCORE', key, '(' .. since, '+inf', 'WITHSCORES', 'LIMIT', 0, most)
    for _, each in ipairs(range) do push(list, each) end
  end
  return list
end
local function lookUp()
  local found, wanted = {}, request.lookup
  if request.rulesSince == 0 and hasRules then
    found = after(rules, -1, -1, {})
    if table.remove(found, 1) ~= '-' then return end
    table.remove(found, 1)
  elseif request.rulesSince > 0 then
    after(rules, request.rulesSince, -1, found)
  end
  if #wanted > 0 and seq > 0 then
    push(wanted, 'r')
    local positions = bulk('ZMSCORE', names, wanted)
    if not table.remove(positions) then return end
    for at, position in ipairs(positions) do
      if position then push(found, wanted[at], position) end
    end
  end
  return found
end
local found = lookUp()
if not found then startAnew() end
local reply = { epoch = epoch, seq = seq, floor = floor, found = found or {} }
if request.epoch == epoch and request.since >= floor then
  local most = request.maxDelta + 1
  local delta = after(rules, request.since, most, after(names, request.since, most, {}))
  if #delta < 2 * most then reply.delta = delta end
end
`;

// A lease is the field `:<key>` of the head. The field `.<key>` outlasts it, and holds the latest time at which the
// lease can have ended. It is written in advance, so that a release can be a plain HDEL of the first field. A lease
// that was taken over is copied there whole, so that it survives such an HDEL by its first holder.
//
// Whoever takes leases scans some of the head for fields that have had their time: at every take, or where commands
// are billed, at every 32nd. A user who may not call HSCAN leaves no second field, since nothing would remove it.
const LEASE = `if not lease then return cjson.encode(reply) end
local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function endOf(value) return tonumber(string.match(value or '', '^%d+')) end
local own, lastEnd = {}, 0
for _, key in ipairs(lease.keys) do
  local ending, taken, holder = string.match(stored[':' .. key] or stored['.' .. key] or '', '^(%d+) (%d+) (.*)')
  local left = (ending or 0) - now
  if left <= 0 then holder = nil end
  if not lease.renew and holder and holder ~= lease.holder and holder ~= lease.over then
    reply.blocker = { holder = holder, ms = left, seq = tonumber(taken), key = key }
    return cjson.encode(reply)
  end
  if not lease.renew or holder == lease.holder then push(own, { key = key, taken = lease.renew and taken or seq }) end
  lastEnd = math.max(lastEnd, endOf(stored['.' .. key]) or 0)
end
local gone, values, leavesTraces = {}, {}, not lease.renew
if not lease.renew then
  local takes, cursor = string.match(stored.sweep or '0 0', '(%d+) (%d+)')
  takes = takes + #own
  if request.checkServer or takes >= 32 then
    local page = redis.pcall('HSCAN', head, cursor, 'COUNT', 8 * takes + 10)
    if page.err then page, leavesTraces, lastEnd = { 0, {} }, false, now end
    takes, cursor = 0, page[1]
    for at = 1, #page[2], 2 do
      local keptFor = ({ [':'] = 0, ['.'] = request.leaseMemory })[page[2][at]:sub(1, 1)]
      if keptFor and (endOf(page[2][at + 1]) or 0) + keptFor <= now then push(gone, page[2][at]) end
    end
  end
  push(values, 'sweep', takes .. ' ' .. cursor)
  if lastEnd + request.leaseMemory > now then reply.leaseEndedAgo = math.max(now - lastEnd, 0) end
end
for _, each in ipairs(own) do
  local ending = now + lease.ms
  local value = table.concat({ ending, each.taken, lease.holder }, ' ')
  if lease.ms > 0 then push(values, ':' .. each.key, value) else push(gone, ':' .. each.key) end
  if leavesTraces or stored['.' .. each.key] then
    push(values, '.' .. each.key, lease.over ~= '' and value or ending .. '')
  end
end
bulk('HDEL', head, gone)
bulk('HSET', head, values)
return cjson.encode(reply)`;

/** Takes a `ScriptRequest` with its limits filled in, and gives a `ScriptReply`, both as JSON. */
export const SCRIPT: string = HELPERS + READ_HEAD + CHECK_SERVER + OPEN + RECORD + ANSWER + LEASE;

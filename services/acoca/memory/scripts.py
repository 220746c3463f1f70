"""The atomic steps of cache memory, in Lua. Each touches the keys of one source, and at most one page.

KEYS are the head, the rows, the previous rows and, for a write, the staging key and the absent one.
A token names one write. Times arrive as Python's `repr`, which Lua reads back to the same double.
"""

_SHARED = r"""
local function index_field(token, number) return '\255' .. token .. ':' .. number end

-- Nil unless the head is whole and the rows are of the same write.
local function held()
  local f = redis.pcall('HMGET', KEYS[1], 'token', 'observed_at', 'sent_at', 'head')
  if not (f[1] and f[4] and tonumber(f[2]) and tonumber(f[3])) then return nil end
  if redis.pcall('HEXISTS', KEYS[2], index_field(f[1], 0)) ~= 1 then return nil end
  return {token = f[1], observed_at = tonumber(f[2]), sent_at = tonumber(f[3]), head = f[4]}
end

-- The page's index, then its rows; false if the key does not have it.
local function page(key, token, number)
  local index = redis.pcall('HGET', key, index_field(token, number))
  if type(index) ~= 'string' then return false end
  local ok, rows = pcall(function()
    local ids = cmsgpack.unpack(index)[1]
    return #ids > 0 and redis.call('HMGET', key, unpack(ids)) or {}
  end)
  if not ok then return false end
  table.insert(rows, 1, index)
  return rows
end
"""

READ = (
    _SHARED
    + """
local now = held()
if not now or now.sent_at <= tonumber(ARGV[1]) then return false end
return {now.token, now.head, page(KEYS[2], now.token, 0)}
"""
)
"""(sent_after) -> the token, the head and the first page."""

READ_PAGE = _SHARED + "return page(KEYS[2], ARGV[1], ARGV[2]) or page(KEYS[3], ARGV[1], ARGV[2])"
"""(token, number) -> that page."""

READ_HEAD = _SHARED + "local now = held() return now and now.head or false"

STAGE = """
redis.call('HSET', KEYS[1], unpack(ARGV, 2))
redis.call('EXPIRE', KEYS[1], ARGV[1])
"""
"""(lifetime in seconds, fields...), with the staging key alone."""

COMMITTED, SUPERSEDED, STAGING_LOST = 1, 0, -1

COMMIT = (
    _SHARED
    + f"""
local token, observed_at, sent_at, head, replaces, fields, grace_s = unpack(ARGV, 1, 7)
local now = held()
local superseded
if replaces ~= '' then
  superseded = not now or now.token ~= replaces
elseif now then
  superseded = now.observed_at > tonumber(observed_at)
    or (now.observed_at == tonumber(observed_at) and now.sent_at > tonumber(sent_at))
end
-- The same write again: its reply was lost with the connection.
if now and now.token == token then return {COMMITTED} end
if superseded then
  redis.call('UNLINK', KEYS[4])
  return {SUPERSEDED}
end
-- A full Redis refuses only a script's first write, so that one must be the one that takes memory.
redis.call('HSET', KEYS[4], unpack(ARGV, 8))
if redis.call('HLEN', KEYS[4]) ~= tonumber(fields) then
  redis.call('UNLINK', KEYS[4])
  return {STAGING_LOST}
end
if now and redis.call('HEXISTS', KEYS[2], index_field(now.token, 1)) == 1 then
  redis.call('UNLINK', KEYS[3])
  redis.call('RENAME', KEYS[2], KEYS[3])
  redis.call('EXPIRE', KEYS[3], grace_s)
end
redis.call('UNLINK', KEYS[1], KEYS[2])
redis.call('RENAME', KEYS[4], KEYS[2])
redis.call('PERSIST', KEYS[2])
redis.call('HSET', KEYS[1], 'token', token, 'observed_at', observed_at, 'sent_at', sent_at, 'head', head)
return {COMMITTED}
"""
)
"""Adds the first page to those staged, and puts them in place. With `replaces`, only over that very write."""

DISCARD = """
if redis.pcall('HGET', KEYS[1], 'token') ~= ARGV[1] then return 0 end
return redis.call('UNLINK', KEYS[1], KEYS[2], KEYS[3])
"""
"""(token) -> 0 if another write has taken its place."""

UNCHANGED = 1

READ_SITE_METADATA = f"""
local f = redis.pcall('HMGET', KEYS[1], 'mark', 'serial')
if f.err then redis.call('UNLINK', KEYS[1]) return {{false, false}} end
return {{f[1], f[2] == ARGV[1] and {UNCHANGED} or redis.call('HGET', KEYS[1], 'plan')}}
"""
"""(the serial of the plan that is known) -> the epoch, and the plan.

This and the next two take the metadata key.
"""

INIT_EPOCH = "redis.call('HSETNX', KEYS[1], 'mark', ARGV[1]) return redis.call('HGET', KEYS[1], 'mark')"
"""(epoch) -> the first that was given."""

POST_PLAN = """
if tonumber(ARGV[1]) > (tonumber(redis.call('HGET', KEYS[1], 'serial')) or 0) then
  redis.call('HSET', KEYS[1], 'serial', ARGV[1], 'plan', ARGV[2])
end
"""
"""(serial, plan)"""

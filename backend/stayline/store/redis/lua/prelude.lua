-- The files in this folder are joined into one script, which runs a batch of steps atomically.
-- Each begins with the keys that it owns. Every key has the prefix below.
--
--   meta           hash: format, counters, the lease clock
--   server:<id>    hash: a server's last batch and its replies

local PREFIX = 'stayline:'
local OWNER = 'owner'
local REMEMBER_SERVER_SECONDS = 3600

local steps = {}
local notices = {}
local cursor = 0
local wrote = false

local function arg()
  cursor = cursor + 1
  return ARGV[cursor]
end

local function number() return tonumber(arg()) end

-- An empty argument stands for none.
local function optional()
  local value = arg()
  return value ~= '' and value or nil
end

local function list(item)
  local items = {}
  for index = 1, number() do items[index] = item() end
  return items
end

local function read(command, key, ...) return redis.call(command, PREFIX .. key, ...) end

local function write(command, key, ...)
  wrote = true
  return redis.call(command, PREFIX .. key, ...)
end

local function notify(...) notices[#notices + 1] = { ... } end

local function hash(key, ...)
  local names, values, fields = { ... }, read('HMGET', key, ...), {}
  for index, name in ipairs(names) do fields[name] = values[index] end
  return fields
end

local function oldest(key, up_to, limit)
  return read('ZRANGEBYSCORE', key, '-inf', up_to, 'LIMIT', 0, limit)
end

local channel, server, batch, now = arg(), arg(), number(), number()
local notices_heard = number()
local queue_ttl, session_ttl, queue_events = number(), number(), number()
local most_sessions, most_turns, lease_seconds = number(), number(), number()

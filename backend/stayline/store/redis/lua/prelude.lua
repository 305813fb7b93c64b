-- The files in this folder are joined into one script, which runs a batch of steps atomically.
-- Each begins with the keys that it owns. Every key has the prefix below.
--
--   meta           hash: format, era, counters, the lease clock, when each signing key was made
--   server:<id>    hash: the number of a server's last batch that wrote
--   replies:<id>   string: that batch's replies

local PREFIX = 'stayline:'
local OWNER = 'owner'
local REMEMBER_SERVER_SECONDS = 3600
-- Redis does nothing else during a step, so none reads more than about this many of anything.
local PAGE = 200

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

-- One page of a set that has no bound: the next page's cursor, and what `describe` makes of this.
local function scan(command, key, describe)
  local page = read(command, key, arg(), 'COUNT', PAGE)
  local names = {}
  for index = 1, #page[2], command == 'SSCAN' and 1 or 2 do names[#names + 1] = page[2][index] end
  return { page[1], describe(names) }
end

local channel, server, batch, now = arg(), arg(), number(), number()
local FORMAT, notices_heard, era_known, batch_written = arg(), number(), number(), number()
local queue_ttl, session_ttl, queue_events = number(), number(), number()
local most_sessions, most_turns, lease_seconds = number(), number(), number()

local meta = hash('meta', 'format', 'notices', 'era')
-- See rollback.lua.
local era = tonumber(meta.era or 0)

--   record:<kind>  hash: key -> value
--   expiry         sorted set: "<kind> <key>" by the time it expires
--   due:<kind>     sorted set: key by the time it is due

local function record_arg()
  return { kind = arg(), key = arg(), value = arg(), expires_at = optional(), due_at = optional() }
end

local function set_score(key, member, score)
  if score then write('ZADD', key, score, member) else write('ZREM', key, member) end
end

local function put_records(records)
  for _, record in ipairs(records) do
    write('HSET', 'record:' .. record.kind, record.key, record.value)
    set_score('expiry', record.kind .. ' ' .. record.key, record.expires_at)
    set_score('due:' .. record.kind, record.key, record.due_at)
  end
end

local function remove_record(kind, key)
  write('HDEL', 'record:' .. kind, key)
  write('ZREM', 'expiry', kind .. ' ' .. key)
  write('ZREM', 'due:' .. kind, key)
end

-- Its value and when it expires, or false.
local function get_record(kind, key)
  local value = read('HGET', 'record:' .. kind, key)
  local expires_at = value and read('ZSCORE', 'expiry', kind .. ' ' .. key)
  return not (expires_at and tonumber(expires_at) <= now) and value, expires_at
end

local function take_record(kind, key)
  local value = get_record(kind, key)
  if value then remove_record(kind, key) end
  return value
end

local function described(kind, keys)
  local found = {}
  for _, key in ipairs(keys) do
    local value, expires_at = get_record(kind, key)
    if value then found[#found + 1] = { key, value, expires_at, read('ZSCORE', 'due:' .. kind, key) } end
  end
  return found
end

local function sweep_records(limit)
  local expired = oldest('expiry', now, limit)
  for _, name in ipairs(expired) do remove_record(name:match('^(%S+) (.*)$')) end
  return #expired
end

function steps.put()
  local record, replace = record_arg(), number() == 1
  local earlier = not replace and get_record(record.kind, record.key)
  if not earlier then put_records({ record }) end
  return earlier
end

function steps.get() return (get_record(arg(), arg())) end

function steps.take() return take_record(arg(), arg()) end

function steps.records()
  local kind = arg()
  return scan('HSCAN', 'record:' .. kind, function(keys) return described(kind, keys) end)
end

function steps.claim_due()
  local kind, hold, limit = arg(), number(), number()
  local keys = oldest('due:' .. kind, now, limit)
  local due = described(kind, keys)
  for _, key in ipairs(keys) do write('ZADD', 'due:' .. kind, now + hold, key) end
  return due
end

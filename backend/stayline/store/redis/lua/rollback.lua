-- After a failover, a flush, or a restart without `appendfsync always`, Redis may have lost writes.
-- Nobody can say whose: any client may have been told `accepted`, or have seen an event, in vain.
-- So a new era begins. The sessions of earlier ones are over, and leases get new numbers.

local LEAP = 1048576

-- `last_batch` is the last one of this server's that Redis knows of.
local function has_lost_writes(last_batch)
  -- In a later era, another server has noticed already.
  if not era_known or era > era_known then return false end
  return era < era_known or not meta.format or last_batch < batch_written
    or tonumber(meta.notices or 0) < notices_heard
end

local function begin_era()
  local time = redis.call('TIME')
  -- From the time, because a lost era's number must not come again.
  era = math.max(era_known + 1, time[1] * 1000 + math.floor(time[2] / 1000))
  -- The count goes past what any server has heard.
  write('HSET', 'meta', 'era', era, 'era_began', now, 'notices', notices_heard + LEAP)
  write('HSETNX', 'meta', 'format', FORMAT)
  notify('NoticesLost')
end

-- Returns the key that holds, and when it was made. Of two, the older one holds: the other is from
-- a server that started on an emptied Redis.
function steps.keep_key()
  local name, value, made_at, putting_back = arg(), arg(), arg(), number() == 1
  local stored, field = get_record('key', name), 'key_made:' .. name
  local stored_at = stored and read('HGET', 'meta', field) or '0'
  if stored and not (putting_back and tonumber(made_at) < tonumber(stored_at)) then
    return { stored, stored_at }
  end
  put_records({ { kind = 'key', key = name, value = value } })
  write('HSET', 'meta', field, made_at)
  return { value, made_at }
end

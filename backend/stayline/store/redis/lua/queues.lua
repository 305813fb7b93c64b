--   queue:<session>  stream: entry <seq>-0 holds message_id, the time, and the event
--   queue_ages       sorted set: session by a time no later than its oldest event's
--   meta.queued      how many events all the queues hold

local queued = 0

local function entry_id(seq) return string.format('%d-0', seq) end

local function entries(session, after, limit)
  return read('XRANGE', 'queue:' .. session, entry_id(after + 1), '+', 'COUNT', limit)
end

local function seq_of(entry) return tonumber(entry[1]:match('^%d+')) end

local function remove_through(session, seq)
  local removed = write('XTRIM', 'queue:' .. session, 'MINID', entry_id(seq + 1))
  queued = queued - removed
  return removed
end

local function drop_as_missed(session, through)
  local dropped = remove_through(session, through)
  if dropped > 0 then
    write('HINCRBY', 'session:' .. session, 'missed', dropped)
    write('HSET', 'session:' .. session, 'missed_through', through)
  end
end

local function append(session, seq, message_id, queued_at, event)
  write('XADD', 'queue:' .. session, entry_id(seq), 'id', message_id, 'at', queued_at, 'event', event)
  write('ZADD', 'queue_ages', 'NX', queued_at, session)
  queued = queued + 1
end

local function enqueue(identities, message_id, event)
  local targets = {}
  for _, identity in ipairs(identities) do
    for _, session in ipairs(read('SMEMBERS', 'sessions:' .. identity)) do
      local seq = write('HINCRBY', 'session:' .. session, 'last_seq', 1)
      append(session, seq, message_id, now, event)
      if seq > queue_events then drop_as_missed(session, seq - queue_events) end
      targets[#targets + 1] = { session, seq }
    end
  end
  notify('Queued', event, targets)
end

-- Calls `found` with each entry in order until it returns true, and returns that entry.
local function search(session, after, found)
  local limit = 1
  repeat
    local page = entries(session, after, limit)
    for _, entry in ipairs(page) do
      if found(entry) then return entry end
      after = seq_of(entry)
    end
    local exhausted = #page < limit
    limit = math.min(8 * limit, 64)
  until exhausted
end

local function drop_aged(session)
  local through
  local kept = search(session, 0, function(entry)
    if tonumber(entry[2][4]) > now - queue_ttl then return true end
    through = seq_of(entry)
  end)
  if through then drop_as_missed(session, through) end
  set_score('queue_ages', session, kept and kept[2][4])
end

local function ack_through(session, through)
  remove_through(session, through)
  local state = hash('session:' .. session, 'missed', 'missed_through')
  if state.missed and state.missed ~= '0' then
    local left = math.min(tonumber(state.missed), math.max(0, state.missed_through - through))
    write('HSET', 'session:' .. session, 'missed', left)
  end
end

local function is_of_this_era(session)
  return era == 0 or tonumber(read('HGET', 'session:' .. session, 'era') or 0) == era
end

local function is_alive(session)
  local active_at = read('ZSCORE', 'sessions', session)
  return active_at and tonumber(active_at) > now - session_ttl and is_of_this_era(session)
end

local function read_page(session, after, limit, most_bytes)
  local state = hash('session:' .. session, 'last_seq', 'missed', 'missed_through')
  local events, size = {}, 0
  local more = search(session, after, function(entry)
    size = size + #entry[2][6]
    if #events == limit or (#events > 0 and size > most_bytes) then return true end
    events[#events + 1] = { seq_of(entry), entry[2][6] }
  end)
  local missed_through = state.missed ~= '0' and tonumber(state.missed_through) or 0
  return { tonumber(state.last_seq), missed_through, events, more and 1 or 0 }
end

function steps.read_queue()
  local session = arg()
  return is_alive(session) and read_page(session, number(), number(), number())
end

function steps.ack()
  local session, through, message_id = arg(), number(), optional()
  if through > 0 then ack_through(session, through) end
  local entry = message_id and search(session, 0, function(each) return each[2][2] == message_id end)
  if entry then queued = queued - write('XDEL', 'queue:' .. session, entry[1]) end
end

function steps.carry_acks()
  local source, target = arg(), arg()
  local from = hash('session:' .. source, 'identity', 'last_seq', 'missed_through')
  local to = hash('session:' .. target, 'identity', 'last_seq')
  if not from.identity or from.identity ~= to.identity then return end
  -- An identity's sessions get the same events, so their seqs differ by a constant.
  local offset = to.last_seq - from.last_seq
  search(target, math.max(0, offset + from.missed_through), function(entry)
    local twin = entry_id(seq_of(entry) - offset)
    if not read('XRANGE', 'queue:' .. source, twin, twin)[1] then
      queued = queued - write('XDEL', 'queue:' .. target, entry[1])
    end
  end)
end

--   sessions             sorted set: session by the time it was last active
--   sessions:<identity>  set of sessions
--   session:<session>    hash: identity, conversation, generation, last_seq, missed, missed_through,
--                        attached, server, era, and of its upload: upload, upload_id, upload_from
--   upload:<session>     string: the upload's bytes from upload_from

-- Dropping bytes from the front copies the rest, so it waits until there are this many.
local TRIM_BYTES = 65536

local function drop_session(session)
  local identity = read('HGET', 'session:' .. session, 'identity')
  if not identity then return end
  queued = queued - read('XLEN', 'queue:' .. session)
  for _, part in ipairs({ 'session:', 'queue:', 'upload:' }) do write('UNLINK', part .. session) end
  write('SREM', 'sessions:' .. identity, session)
  write('ZREM', 'sessions', session)
  write('ZREM', 'queue_ages', session)
end

local function idlest_session(identity, attached_since)
  local idlest, since = nil, math.huge
  for _, session in ipairs(read('SMEMBERS', 'sessions:' .. identity)) do
    if not is_of_this_era(session) then return session end
    local active_at = tonumber(read('ZSCORE', 'sessions', session))
    if active_at < since and (active_at <= attached_since or read('HGET', 'session:' .. session, 'attached') == '0') then
      idlest, since = session, active_at
    end
  end
  return idlest
end

local function add_session(session, identity, conversation, active_at)
  write('HSET', 'session:' .. session, 'identity', identity, 'conversation', conversation,
    'generation', 1, 'last_seq', 0, 'missed', 0, 'missed_through', 0, 'attached', 1, 'server', server, 'era', era)
  write('SADD', 'sessions:' .. identity, session)
  write('ZADD', 'sessions', active_at, session)
end

local function mark_active(session, attached)
  write('HSET', 'session:' .. session, 'attached', attached, 'server', server)
  write('ZADD', 'sessions', now, session)
end

function steps.open_session()
  local session, identity, conversation, attached_seconds = arg(), arg(), arg(), number()
  local elders = read('SCARD', 'sessions:' .. identity)
  if elders >= most_sessions then
    local idlest = idlest_session(identity, now - attached_seconds)
    if not idlest then return false end
    drop_session(idlest)
  end
  add_session(session, identity, conversation, now)
  return { turns_to_tell(identity, session, conversation), elders }
end

-- See handover.py. Returns whether another server has been asked.
function steps.want_acks()
  local state, identity = hash('session:' .. arg(), 'identity', 'attached', 'server'), arg()
  local elsewhere = state.identity == identity and state.attached == '1' and state.server and state.server ~= server
  if not elsewhere or read('EXISTS', 'server:' .. state.server) == 0 then return 0 end
  notify('AcksWanted', state.server, arg())
  return 1
end

function steps.acks_stored() notify('AcksStored', arg()) end

function steps.resume_session()
  local session, identity, last_seq = arg(), arg(), number()
  local key = 'session:' .. session
  local state = hash(key, 'identity', 'last_seq', 'conversation', 'upload', 'sure_through')
  if state.identity ~= identity or not is_alive(session) then
    -- Soon after a loss, that is the likely cause, whether or not the session itself was lost.
    return era > 0 and now - read('HGET', 'meta', 'era_began') < session_ttl and 0
  end
  -- The first release marked sessions with `sure_through` after a loss.
  if last_seq > tonumber(state.sure_through or state.last_seq) then return 0 end
  if state.sure_through then write('HDEL', key, 'sure_through') end
  if last_seq > 0 then ack_through(session, last_seq) end
  drop_aged(session)
  mark_active(session, 1)
  local generation = write('HINCRBY', key, 'generation', 1)
  notify('TakenOver', session, generation)
  return {
    generation, state.conversation, tonumber(read('HGET', key, 'missed')),
    read_page(session, 0, number(), number()), state.upload, turns_to_tell(identity, session, state.conversation),
  }
end

function steps.session_conversation() return read('HGET', 'session:' .. arg(), 'conversation') end

function steps.touch_sessions()
  local attached = arg()
  return list(function()
    local session, generation = arg(), arg()
    local state = hash('session:' .. session, 'generation', 'last_seq')
    if state.generation ~= generation or not is_alive(session) then return -1 end
    mark_active(session, attached)
    return tonumber(state.last_seq)
  end)
end

function steps.drop_session() drop_session(arg()) end

local function other_uploads(identity, session)
  local count = 0
  for _, other in ipairs(read('SMEMBERS', 'sessions:' .. identity)) do
    if other ~= session then count = count + read('HEXISTS', 'session:' .. other, 'upload') end
  end
  return count
end

function steps.save_upload()
  local session, generation, guest_uploads, upload = arg(), arg(), number(), optional()
  local key, bytes = 'session:' .. session, 'upload:' .. session
  local state = hash(key, 'identity', 'generation', 'upload_id', 'upload_from')
  if state.generation ~= generation then return end
  if not upload then return drop_upload(session) end
  local upload_id, kept_from, start, tail = arg(), number(), number(), arg()
  if state.upload_id ~= upload_id and state.identity ~= OWNER then
    if start > kept_from or other_uploads(state.identity, session) >= guest_uploads then return drop_upload(session) end
  end
  local from = tonumber(state.upload_from)
  if state.upload_id ~= upload_id or start <= kept_from or start < from then
    from = start
    write('SET', bytes, tail)
  else
    write('SETRANGE', bytes, start - from, tail)
  end
  if kept_from - from > TRIM_BYTES then
    write('SET', bytes, read('GETRANGE', bytes, kept_from - from, -1))
    from = kept_from
  end
  write('HSET', key, 'upload', upload, 'upload_id', upload_id, 'upload_from', from)
end

function steps.load_upload()
  local session = arg()
  local state = hash('session:' .. session, 'upload', 'upload_from')
  return state.upload and { state.upload, tonumber(state.upload_from), read('GET', 'upload:' .. session) }
end

-- Returns the most that it removed of any one thing: at `limit`, there may be more.
function steps.sweep()
  local remember_seconds, limit = number(), number()
  local expired = oldest('sessions', now - session_ttl, limit)
  for _, session in ipairs(expired) do drop_session(session) end
  local aged = oldest('queue_ages', now - queue_ttl, limit)
  for _, session in ipairs(aged) do drop_aged(session) end
  return math.max(#expired, #aged, sweep_records(limit), sweep_turns(now - remember_seconds, limit))
end

function steps.counts()
  local events = (read('HGET', 'meta', 'queued') or 0) + queued
  return { read('ZCARD', 'sessions'), events, read('ZCARD', 'unfinished') }
end

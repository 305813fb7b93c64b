-- Runs the batch. A server has one batch of writes under way at a time and numbers them, so one
-- that is sent again gets the replies of its first run, and one that arrives late does nothing.
-- Batch 0 only reads. Returns the steps' replies, the number of the newest notices, the era, and
-- whether the batch wrote.

-- Replies may hold a user's words, so they stay no longer than a batch is tried for.
local REMEMBER_REPLIES_SECONDS = 30

function steps.announce() notify('json', arg()) end

function steps.nothing() end

-- A demoted primary would still answer reads. This write changes nothing, and a replica refuses it.
local probe = redis.pcall('SET', PREFIX .. 'absent', '', 'XX')
if type(probe) == 'table' and probe.err and probe.err:find('READONLY') then
  return redis.error_reply('READONLY This is a replica.')
end

local newest = tonumber(meta.notices or 0)
local last_batch = batch > 0 and tonumber(read('HGET', 'server:' .. server, 'batch') or 0)
if last_batch and last_batch >= batch then
  local replies = read('GET', 'replies:' .. server)
  if not replies then return redis.error_reply('ERR The batch has run, and its replies are gone.') end
  return { cmsgpack.unpack(replies), newest, era, 1 }
end

if last_batch and has_lost_writes(last_batch) then begin_era() end

local replies = list(function()
  local step, size = arg(), number()
  local following = cursor + size
  local reply = steps[step]()
  cursor = following
  return reply or false
end)

if queued ~= 0 then write('HINCRBY', 'meta', 'queued', queued) end
if notices[1] then
  newest = write('HINCRBY', 'meta', 'notices', 1)
  redis.call('PUBLISH', channel, cmsgpack.pack({ newest, notices }))
end
if wrote then
  write('HSET', 'server:' .. server, 'batch', batch)
  write('EXPIRE', 'server:' .. server, REMEMBER_SERVER_SECONDS)
  write('SET', 'replies:' .. server, cmsgpack.pack(replies), 'EX', REMEMBER_REPLIES_SECONDS)
elseif last_batch and last_batch > 0 then
  -- Neither is worth failing for.
  redis.pcall('UNLINK', PREFIX .. 'replies:' .. server)
  if read('TTL', 'server:' .. server) < REMEMBER_SERVER_SECONDS / 2 then
    redis.pcall('EXPIRE', PREFIX .. 'server:' .. server, REMEMBER_SERVER_SECONDS)
  end
end
return { replies, newest, era, wrote and 1 or 0 }

-- Runs the batch. A server has one batch of writes under way at a time and numbers them, so one
-- that is sent again gets the replies of its first run, and one that arrives late does nothing.
-- Batch 0 only reads. Returns the number of the newest notices, the steps' replies, and whether
-- Redis had lost writes.

function steps.announce() notify('json', arg()) end

local function newest_notices() return tonumber(read('HGET', 'meta', 'notices') or 0) end

-- A demoted primary would still answer reads. This write changes nothing, and a replica refuses it.
local probe = redis.pcall('SET', PREFIX .. 'absent', '', 'XX')
if type(probe) == 'table' and probe.err and probe.err:find('READONLY') then
  return redis.error_reply('READONLY This is a replica.')
end

local last = batch > 0 and hash('server:' .. server, 'batch', 'replies')
if last and tonumber(last.batch or 0) >= batch then
  return { newest_notices(), cmsgpack.unpack(last.replies), 0 }
end

local newest = last and newest_notices() or 0
local rolled_back = last and newest < notices_heard
if rolled_back then recover_from_rollback() end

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
  write('HSET', 'server:' .. server, 'batch', batch, 'replies', cmsgpack.pack(replies))
  write('EXPIRE', 'server:' .. server, REMEMBER_SERVER_SECONDS)
end
return { newest, replies, rolled_back and 1 or 0 }

-- Runs the batch. A server has one batch of writes under way at a time and numbers them, so one
-- that is sent again gets the replies of its first run, and one that arrives late does nothing.
-- Batch 0 only reads. Returns the number of the newest notices, and the steps' replies.

local REMEMBER_BATCH_SECONDS = 3600

function steps.announce() notify('json', arg()) end

local function newest_notices() return tonumber(read('HGET', 'meta', 'notices') or 0) end

local last = batch > 0 and hash('server:' .. server, 'batch', 'replies')
if last and tonumber(last.batch or 0) >= batch then
  return { newest_notices(), cmsgpack.unpack(last.replies) }
end

local replies = list(function()
  local step, size = arg(), number()
  local following = cursor + size
  local reply = steps[step]()
  cursor = following
  return reply or false
end)

if queued ~= 0 then write('HINCRBY', 'meta', 'queued', queued) end
if notices[1] then
  redis.call('PUBLISH', channel, cmsgpack.pack({ write('HINCRBY', 'meta', 'notices', 1), notices }))
end
if wrote then
  write('HSET', 'server:' .. server, 'batch', batch, 'replies', cmsgpack.pack(replies))
  write('EXPIRE', 'server:' .. server, REMEMBER_BATCH_SECONDS)
end
return { last and newest_notices() or 0, replies }

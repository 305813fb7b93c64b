-- After a failover, or a restart without `appendfsync always`, Redis may have lost its last writes.
-- It would then give out numbers that are in use: seqs, generations and leases. A server that has
-- heard of more notices than Redis has counted shows that this has happened.

local LEAP = 1048576

local function recover_from_rollback()
  for _, session in ipairs(read('ZRANGE', 'sessions', 0, -1)) do
    local key = 'session:' .. session
    -- Its socket must resume, and a client that has seen more than this is told to resync.
    write('HINCRBY', key, 'generation', LEAP)
    write('HSETNX', key, 'sure_through', read('HGET', key, 'last_seq'))
  end
  for _, id in ipairs(read('ZRANGE', 'unfinished', 0, -1)) do
    if not read('ZSCORE', 'leases', id) then write('HINCRBY', 'turn:' .. id, 'lease', LEAP) end
  end
  -- Past what any other server has heard, so that this is done once.
  write('HSET', 'meta', 'notices', string.format('%d', notices_heard + LEAP))
  notify('NoticesLost')
end

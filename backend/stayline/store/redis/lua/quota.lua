-- What each guest has stored in a day, as a record of the kind 'spent'.

local DAY_SECONDS = 24 * 3600

local function today(identity)
  local spent, ends_at = get_record('spent', identity)
  if spent then return tonumber(spent), ends_at end
  return 0, now + DAY_SECONDS
end

local function count_bytes(identity, size)
  if identity == OWNER or size == 0 then return end
  local spent, ends_at = today(identity)
  put_records({ { kind = 'spent', key = identity, value = spent + size, expires_at = ends_at } })
end

-- If none of the quota is left, returns a list with the seconds until there is.
local function spend(identity, size, quota)
  if identity == OWNER then return end
  local spent, ends_at = today(identity)
  if spent >= quota then return { math.ceil(ends_at - now) } end
  count_bytes(identity, size)
end

function steps.spend() return spend(arg(), number(), number()) end

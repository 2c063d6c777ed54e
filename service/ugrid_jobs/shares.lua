-- How the owners of jobs share the workers, the queue and the store.
--
-- They are served in turn. Each has an equal share of a limit, and what one leaves of it goes to the others. One may
-- take more, as long as the total is within the limit. What it has taken is never taken back, so another that then
-- comes gets its share beyond the limit, up to twice that in all.

local HELD, OVERDRAFT, MOST_LOOKED_AT = 'ugrid:held', 2, 2000

local function turns(name) return 'ugrid:turns:' .. name end
local function waiting(name, owner) return 'ugrid:waiting:' .. name .. ':' .. owner end

local function begin_waiting(id)
  local name, owner = lane(id), get(id, 'owner')
  call('ZADD', waiting(name, owner), get(id, 'created'), id)
  call('ZADD', turns(name), 'NX', micros, owner)
end

local function stop_waiting(name, owner, id)
  call('ZREM', waiting(name, owner), id)
  if call('EXISTS', waiting(name, owner)) == 0 then call('ZREM', turns(name), owner) end
end

-- When a job starts, and again when it ends, its owner goes to the back of the line.
local function end_turn(id) call('ZADD', turns(lane(id)), 'XX', micros, get(id, 'owner')) end

-- The job whose turn it is in the lane of this one. A job from an earlier release waits in no line, and keeps its place.
local function next_in_turn(id)
  local name = lane(id)
  if not call('ZSCORE', waiting(name, get(id, 'owner')), id) then return id end
  while true do
    local owner = call('ZRANGE', turns(name), 0, 0)[1]
    local first = call('ZRANGE', waiting(name, owner), 0, 0)[1]
    if get(first, 'status') == 'queued' then return first end
    stop_waiting(name, owner, first) -- a process of an earlier release has taken or ended it
  end
end

-- With its owner. Of each owner's, only the first few are looked at.
local function first_short_in_turn(mark, left_out)
  for _, owner in ipairs(left_out) do left_out[owner] = true end
  for _, owner in ipairs(call('ZRANGE', turns(SHORT), 0, -1)) do
    for _, id in ipairs(left_out[owner] and {} or call('ZRANGE', waiting(SHORT, owner), 0, 20)) do
      if get(id, 'status') == 'queued' and can_reach(id, mark) then return id, owner end
    end
  end
end

-- How many jobs of its lane will start before this one, if no more come.
local function jobs_ahead(id)
  local name, owner = lane(id), get(id, 'owner')
  local own = call('ZRANK', waiting(name, owner), id)
  if not own then return call('LPOS', queue(name), id) or 0 end
  local count, rounds = 0, own + 1
  for _, other in ipairs(call('ZRANGE', turns(name), 0, -1)) do
    if other == owner then rounds = own end
    count = count + math.min(call('ZCARD', waiting(name, other)), rounds)
  end
  return count
end

local function hold(owner, bytes)
  if call('HINCRBY', HELD, owner, string.format('%d', bytes)) <= 0 then call('HDEL', HELD, owner) end
end

-- An owner's share of the limit, given how much each of the others has.
local function share_of(limit, others)
  table.sort(others)
  local left, sharers = limit, #others + 1
  for _, taken in ipairs(others) do
    if taken < left / sharers then left, sharers = left - taken, sharers - 1 end
  end
  return math.max(left / sharers, 1)
end

-- How much has to go before `more` fits, from the total or from the owner's own. Either is enough.
local function excess(more, own, all, share, limit)
  return all + more - limit, math.max(own + more - share, all + more - OVERDRAFT * limit)
end

-- About how long one job takes a worker: the recent mean, or how long none has started if that is more.
local function seconds_a_job()
  return math.max(total('pace') / math.max(able_workers(), 1), now - tonumber(call('HGET', TOTALS, 'claimed') or now))
end

local function note_pace(seconds)
  call('HSET', TOTALS, 'pace', 0.8 * (call('HGET', TOTALS, 'pace') or seconds) + 0.2 * seconds)
end

local function jobs_waiting(owner) return call('ZCARD', waiting(SHORT, owner)) + call('ZCARD', waiting(LONG, owner)) end

-- Nothing if the owner may queue a job. Else the seconds until it may; its own jobs, all, its share, and 1 for the new.
local function no_room_in_queue(owner, limit)
  local all = total('queued')
  if all < limit then return end
  local others = {}
  for _, other in ipairs(call('ZUNION', 2, turns(SHORT), turns(LONG))) do
    if other ~= owner then others[#others + 1] = jobs_waiting(other) end
  end
  local own, share = jobs_waiting(owner), share_of(limit, others)
  local of_all, of_own = excess(1, own, all, share, limit)
  if of_own <= 0 then return end
  return {math.min(of_all, math.ceil(of_own) * (#others + 1)) * seconds_a_job(), own, all, share, 1}
end

-- Likewise for the store, with bytes. The seconds are -1 if results that expire cannot make the room by themselves.
local function no_room_in_store(owner, bytes, limit)
  local all = total('bytes')
  if all + bytes <= limit then return end
  local held, own, others = call('HGETALL', HELD), 0, {}
  for index = 1, #held, 2 do
    local size = tonumber(held[index + 1])
    if held[index] == owner then own = size else others[#others + 1] = size end
  end
  local share = share_of(limit, others)
  local of_all, of_own = excess(bytes, own, all, share, limit)
  if of_own <= 0 then return end
  local due = call('ZRANGE', DUE, 0, total('queued') + total('running') + MOST_LOOKED_AT, 'WITHSCORES')
  for index = 1, #due, 2 do
    local status, its_owner, size = unpack(call('HMGET', job_key(due[index]), 'status', 'owner', 'bytes'))
    if status and not is_open(status) then
      of_all, of_own = of_all - size, of_own - (its_owner == owner and size or 0)
      if math.min(of_all, of_own) <= 0 then
        return {math.max(due[index + 1] - now, 0), own, all, share, bytes}
      end
    end
  end
  return {-1, own, all, share, bytes}
end

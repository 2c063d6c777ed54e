-- Every change to a job, each as one atomic step. Called with an operation's name and its arguments.
--
-- The job's record is the truth. Its RQ job is only a ticket that wakes a worker: a lost ticket is issued
-- again by `sweep`, and a second one does no harm, because only one `claim` succeeds. The worker then gets the job
-- whose turn it is, which may be another's. shares.lua, which comes before this file, decides that.

local TAKEN, LITTER = 'rq:queue:ugrid:intermediate', 'ugrid:litter'
local LEASE, TICKET_CHECK, MOST_DEATHS = 6, 4, 3
local SMALL_JOB = 2 ^ 17 -- bytes

local function discard(name)
  if name and name ~= '' then call('SADD', LITTER, name) end
end

-- Wakes whoever waits for a job. The message is its id, and a full stop if it has ended.
local function announce(message) call('PUBLISH', 'ugrid:changes', message) end

local function set_status(id, old, new)
  if old then call('HINCRBY', TOTALS, old, -1) end
  call('HINCRBY', TOTALS, new, 1)
  call('HSET', job_key(id), 'status', new)
  if old == 'queued' then stop_waiting(lane(id), get(id, 'owner'), id) end
  if old == 'running' or new == 'running' then end_turn(id) end
  if new == 'queued' then begin_waiting(id) end
  call('RPUSH', job_key(id) .. ':events', '{"type":"status","status":"' .. new .. '"}')
  if old then announce(is_open(new) and id or id .. '.') end -- nobody can be following a job that is new
end

local function set_bytes(id, bytes)
  local more = bytes - (get(id, 'bytes') or 0)
  call('HINCRBY', TOTALS, 'bytes', string.format('%d', more))
  if get(id, 'counted') then hold(get(id, 'owner'), more) end
  call('HSET', job_key(id), 'bytes', string.format('%d', bytes))
end

local function drop_ticket(id, in_queue)
  call('DEL', 'rq:job:' .. id)
  call('LREM', TAKEN, 0, id)
  if in_queue then call('LREM', queue(in_queue), 0, id) end
end

local function close(id, old, new, error, result, bytes)
  local key, expires = job_key(id), now + get(id, 'ttl')
  drop_ticket(id, old == 'queued' and lane(id))
  discard(get(id, 'input'))
  call('UNLINK', key .. ':input', 'ugrid:run:' .. (get(id, 'run') or ''))
  call('HSET', key, 'error', error, 'result', result, 'expires', expires)
  call('ZADD', DUE, expires, id)
  set_bytes(id, 2048 + 4 * #result + (bytes or 0))
  set_status(id, old, new)
end

local function fail(id, old, code, message)
  close(id, old, 'failed', cjson.encode({code = code, message = message}), '')
end

local function erase(id)
  local key = job_key(id)
  set_bytes(id, 0)
  discard(get(id, 'output'))
  call('ZREM', 'ugrid:owner:' .. get(id, 'owner'), id)
  call('ZREM', DUE, id)
  call('UNLINK', key .. ':solution', key .. ':events', get(id, 'once') or key, key)
end

local function add_events(id, events)
  if #events > 0 then call('RPUSH', job_key(id) .. ':events', unpack(events)) end
end

local operations = {}

-- The verdict on a new job that has no room, with the figures of shares.lua.
local function refusal(owner, bytes, most_bytes, most_queued)
  local in_queue = no_room_in_queue(owner, tonumber(most_queued))
  local found = in_queue or no_room_in_store(owner, tonumber(bytes), tonumber(most_bytes))
  if not found then return end
  local verdict, is_active = in_queue and 'queue_full' or 'store_full', math.min(total('running'), 1)
  return {verdict, '', able_workers(), is_active, math.ceil(found[1]), unpack(found, 2)}
end

-- The caller has just written the ticket, and ugrid:incoming or else the blob `input`, in the same transaction.
function operations.admit(id, name, input, owner, once, digest, bytes, most_bytes, most_queued, ...)
  local key, other = job_key(id), once ~= '' and call('GET', once)
  if call('EXISTS', key) == 1 then -- this very call, repeated after a lost reply
    call('UNLINK', 'ugrid:incoming')
    return {'accepted', id, workers_for(id)}
  end
  local instead = other and {get(other, 'digest') == digest and 'repeated' or 'conflict', other, able_workers()}
    or refusal(owner, bytes, most_bytes, most_queued)
  if instead then
    drop_ticket(id, name)
    discard(input)
    call('UNLINK', 'ugrid:incoming')
    return instead
  end
  if input == '' then call('RENAME', 'ugrid:incoming', key .. ':input') else call('HSET', key, 'input', input) end
  call('HSET', key, 'lane', name, 'owner', owner, 'created', now, 'runs', 0, 'deaths', 0, 'counted', 1, ...)
  if once ~= '' then
    call('SET', once, id)
    call('HSET', key, 'once', once, 'digest', digest)
  end
  call('ZADD', 'ugrid:owner:' .. owner, micros, id)
  call('ZADD', DUE, now + TICKET_CHECK, id)
  set_bytes(id, tonumber(bytes))
  set_status(id, nil, 'queued')
  return {'accepted', id, workers_for(id)}
end

-- Takes the ticket of the short job whose turn it is, among those within reach and not of the given owners.
function operations.pick(mark, ...)
  local id, owner = first_short_in_turn(mark, {...})
  if not id then return false end
  call('LREM', queue(SHORT), 0, id)
  return {id, owner}
end

-- The id, the record, and the input if that is in Redis and small. A script would copy a large one twice more.
local function claimed(id)
  local is_small = tonumber(get(id, 'bytes')) < SMALL_JOB
  return {id, call('HGETALL', job_key(id)), is_small and call('HGETALL', job_key(id) .. ':input') or {}}
end

-- For the ticket of job `id`: the job to run, or false. Unless that was `picked`, it may be another job, and the two
-- swap tickets. Another worker gets a job whose arrays this one cannot reach.
function operations.claim(id, run, mark, picked)
  local earlier = call('GET', 'ugrid:run:' .. run) -- this very call, repeated after a lost reply
  if earlier then
    local is_ours = get(earlier, 'status') == 'running' and get(earlier, 'run') == run
    return is_ours and claimed(earlier)
  end
  if get(id, 'status') ~= 'queued' or not can_reach(id, mark) then
    drop_ticket(id)
    return false
  end
  local chosen = picked == '1' and id or next_in_turn(id)
  if chosen ~= id and can_reach(chosen, mark) then
    call('LREM', TAKEN, 0, id)
    call('LPUSH', queue(lane(id)), id)
    drop_ticket(chosen, lane(id))
    id = chosen
  else
    drop_ticket(id)
  end
  call('SET', 'ugrid:run:' .. run, id, 'EX', 3 * LEASE)
  call('HINCRBY', job_key(id), 'runs', 1)
  call('HSET', job_key(id), 'run', run, 'started', now)
  call('HSET', TOTALS, 'claimed', now)
  call('ZADD', DUE, now + LEASE, id)
  set_status(id, 'queued', 'running')
  return claimed(id)
end

-- Returns 0 if this run should stop.
function operations.report(id, run, ...)
  if get(id, 'status') ~= 'running' or get(id, 'run') ~= run then return 0 end
  call('ZADD', DUE, now + LEASE, id)
  add_events(id, {...})
  if select('#', ...) > 0 then announce(id) end
  return 1
end

-- The first run to finish ends the job, even one whose lease ran out. The result's arrays, of so many `bytes`, are
-- in the blob `output`, or in `arrays`, or else in ugrid:incoming.
function operations.finish(id, status, error, result, output, arrays, bytes, bucket, seconds, ...)
  local old, key = get(id, 'status'), job_key(id)
  if not is_open(old) then
    call('UNLINK', 'ugrid:incoming')
    if get(id, 'output') ~= output then discard(output) end
    return 0
  end
  if output ~= '' then
    call('HSET', key, 'output', output)
  elseif arrays ~= '' then
    call('SET', key .. ':solution', arrays)
  elseif bytes ~= '0' then
    call('RENAME', 'ugrid:incoming', key .. ':solution')
  end
  if result ~= '' then
    call('HINCRBY', TOTALS, 'seconds:' .. bucket, 1)
    call('HINCRBYFLOAT', TOTALS, 'seconds', seconds)
  end
  note_pace(now - (get(id, 'started') or now))
  add_events(id, {...})
  close(id, old, status, error, result, tonumber(bytes))
  return 1
end

function operations.cancel(id, owner)
  if get(id, 'owner') ~= owner then return 0 end
  local status = get(id, 'status')
  if is_open(status) then close(id, status, 'cancelled', '', '') end
  return 1
end

function operations.delete(id, owner)
  if operations.cancel(id, owner) == 0 then return 0 end
  erase(id)
  return 1
end

-- Returns whether the store still has this worker's description.
function operations.beat(name, state, unable, description, ...)
  local key = 'ugrid:worker:' .. name
  call('ZADD', WORKERS, now + LEASE, name)
  call('HSET', key, 'state', state)
  if description ~= '' then call('HSET', key, 'description', description) end
  call(unable == '1' and 'SADD' or 'SREM', UNABLE, name)
  local runs = {...}
  for index = 1, #runs, 2 do operations.report(runs[index], runs[index + 1]) end
  return call('HEXISTS', key, 'description')
end

function operations.leave(name)
  call('ZREM', WORKERS, name)
  call('SREM', UNABLE, name)
  call('DEL', 'ugrid:worker:' .. name)
end

-- Recovers and expires. Returns the jobs that need a new ticket.
function operations.sweep()
  -- After a gap in sweeps the store itself was probably away, and live workers could not renew their leases.
  if now - (call('HGET', TOTALS, 'swept') or now) > 3 then call('HSET', TOTALS, 'calm', now + 3) end
  call('HSET', TOTALS, 'swept', now)
  local calm, tickets = now < total('calm'), {}
  if not calm then
    for _, name in ipairs(call('ZRANGEBYSCORE', WORKERS, '-inf', now)) do operations.leave(name) end
  end
  for _, id in ipairs(call('ZRANGEBYSCORE', DUE, '-inf', now, 'LIMIT', 0, 2000)) do
    local status = get(id, 'status')
    if not status then
      call('ZREM', DUE, id)
    elseif not is_open(status) then
      erase(id)
    elseif status == 'running' and not calm then
      call('HINCRBY', TOTALS, 'recovered', 1)
      if call('HINCRBY', job_key(id), 'deaths', 1) >= MOST_DEATHS then
        fail(id, status, 'worker_died', 'A worker died ' .. MOST_DEATHS .. ' times while running this job, ' ..
          'most likely for lack of memory. Use a coarser grid, or give the workers more memory.')
      else
        set_status(id, status, 'queued')
        call('ZADD', DUE, now + TICKET_CHECK, id)
        tickets[#tickets + 1] = {id, lane(id)}
      end
    elseif status == 'queued' and now > get(id, 'created') + get(id, 'queue_ttl') then
      fail(id, status, 'expired', 'No worker took this job within ' .. get(id, 'queue_ttl') ..
        ' s. Start a worker, and submit it again.')
    elseif status == 'queued' then
      call('ZADD', DUE, now + TICKET_CHECK, id)
      if not call('LPOS', queue(lane(id)), id) then
        call('LREM', TAKEN, 0, id)
        tickets[#tickets + 1] = {id, lane(id)}
      end
    end
  end
  return tickets
end

-- Blobs that the caller is to remove.
function operations.litter()
  return call('SPOP', LITTER, 5000)
end

-- A ticket without RQ's record of it, which is all that a full Redis takes.
function operations.requeue(id)
  call('LPUSH', queue(lane(id)), id)
end

-- The name that starts this service's blobs, made from `new` if there is none. `place` is where the API keeps them.
function operations.mark(new, place)
  call('HSETNX', 'ugrid:shelf', 'mark', new)
  call('HSET', 'ugrid:shelf', 'place', place)
  return call('HGET', 'ugrid:shelf', 'mark')
end

-- Redis refuses a transaction while it is full, even one that only reads. So reading is done here too.
local readings = {}

-- Whether `admit` would refuse, which spares writing a blob in vain. A repeat under an idempotency key needs no room.
function readings.refusal(once, ...)
  return call('EXISTS', once) == 0 and refusal(...) or false
end

local function all_are_starting()
  for index = 0, call('ZCARD', WORKERS) - 1 do
    local name = call('ZRANGE', WORKERS, index, index)[1]
    if call('HGET', 'ugrid:worker:' .. name, 'state') ~= 'starting' then return 0 end
  end
  return 1
end

-- The record, the workers that could take the job, its place in the queue, the start of its arrays, and whether it
-- waits for workers that are all still starting.
function readings.job(id, bytes)
  local place = get(id, 'status') == 'queued' and jobs_ahead(id)
  if place and lane(id) ~= SHORT then place = place + call('LLEN', queue(SHORT)) end
  local start = bytes ~= '0' and call('GETRANGE', job_key(id) .. ':solution', 0, bytes - 1) or ''
  return {call('HGETALL', job_key(id)), workers_for(id), place or 0, start, place and all_are_starting() or 0}
end

function readings.events(id, after)
  return {call('LRANGE', job_key(id) .. ':events', after, -1), get(id, 'status')}
end

-- Of some blobs, each given with its job's id, those that no job needs.
function readings.orphans(...)
  local given, found = {...}, {}
  for index = 1, #given, 2 do
    local id, name = given[index], given[index + 1]
    if not is_open(get(id, 'status')) and get(id, 'output') ~= name then found[#found + 1] = name end
  end
  return found
end

if readings[ARGV[1]] then return readings[ARGV[1]](unpack(ARGV, 2)) end

-- A full Redis refuses a script whose first write could take memory. All but `admit` lead to memory being freed, and
-- must run then; so they start with a write that takes none.
if ARGV[1] ~= 'admit' then call('DEL', 'ugrid:nothing') end
return operations[ARGV[1]](unpack(ARGV, 2))

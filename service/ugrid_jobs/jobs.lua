-- Every change to a job, each as one atomic step. Called with an operation's name and its arguments.
--
-- The job's record is the truth. Its RQ job is only a ticket that wakes a worker: a lost ticket is issued
-- again by `sweep`, and a second one does no harm, because only one `claim` succeeds.
--
--   ugrid:job:ID            hash    the record; `format` is the version of all of the job's keys
--   ugrid:job:ID:input      hash    the problem's arrays, until the job ends
--   ugrid:job:ID:solution   string  float64, little-endian, row-major
--   ugrid:job:ID:events     list    JSON; an event's id is its position
--   ugrid:due               zset    when `sweep` must next look at each job: its ticket, lease or expiry
--   ugrid:owner:OWNER       zset    an API key's jobs, by time of creation
--   ugrid:once:OWNER:KEY    string  the job made under an idempotency key
--   ugrid:totals            hash    bytes held, jobs by status, and counters for the metrics
--   ugrid:workers           zset    when each worker counts as dead; ugrid:worker:NAME describes it

local QUEUE, TAKEN = 'rq:queue:ugrid', 'rq:queue:ugrid:intermediate'
local DUE, TOTALS, WORKERS = 'ugrid:due', 'ugrid:totals', 'ugrid:workers'
local LEASE, TICKET_CHECK, MOST_DEATHS = 6, 4, 3

local call = redis.call
local clock = call('TIME')
local now = clock[1] + clock[2] / 1e6

local function job_key(id) return 'ugrid:job:' .. id end
local function get(id, field) return call('HGET', job_key(id), field) end
local function is_open(status) return status == 'queued' or status == 'running' end

local function set_status(id, old, new)
  if old then call('HINCRBY', TOTALS, old, -1) end
  call('HINCRBY', TOTALS, new, 1)
  call('HSET', job_key(id), 'status', new)
  call('RPUSH', job_key(id) .. ':events', '{"type":"status","status":"' .. new .. '"}')
  call('PUBLISH', 'ugrid:changes', is_open(new) and id or id .. '.')
end

local function set_bytes(id, bytes)
  call('HINCRBY', TOTALS, 'bytes', string.format('%d', bytes - (get(id, 'bytes') or 0)))
  call('HSET', job_key(id), 'bytes', string.format('%d', bytes))
end

local function drop_ticket(id, in_queue)
  call('DEL', 'rq:job:' .. id)
  call('LREM', TAKEN, 0, id)
  if in_queue then call('LREM', QUEUE, 0, id) end
end

local function close(id, old, new, error, result)
  local key, expires = job_key(id), now + get(id, 'ttl')
  drop_ticket(id, old == 'queued')
  call('UNLINK', key .. ':input')
  call('HSET', key, 'error', error, 'result', result, 'expires', expires)
  call('ZADD', DUE, expires, id)
  set_bytes(id, 2048 + 4 * #result + call('STRLEN', key .. ':solution'))
  set_status(id, old, new)
end

local function fail(id, old, code, message)
  close(id, old, 'failed', cjson.encode({code = code, message = message}), '')
end

local function erase(id)
  local key = job_key(id)
  set_bytes(id, 0)
  call('ZREM', 'ugrid:owner:' .. get(id, 'owner'), id)
  call('ZREM', DUE, id)
  call('UNLINK', key .. ':solution', key .. ':events', get(id, 'once') or key, key)
end

local function add_events(id, events)
  if #events == 0 then return end
  call('RPUSH', job_key(id) .. ':events', unpack(events))
  call('PUBLISH', 'ugrid:changes', id)
end

local operations = {}

-- The caller has just written the ticket and ugrid:incoming, in the same transaction.
function operations.admit(id, owner, once, digest, bytes, most_bytes, most_queued, ...)
  local key, verdict, other = job_key(id), 'accepted', once ~= '' and call('GET', once)
  if call('EXISTS', key) == 1 then -- this very call, repeated after a lost reply
    call('UNLINK', 'ugrid:incoming')
    return {verdict, id, call('ZCARD', WORKERS)}
  elseif other then
    verdict = get(other, 'digest') == digest and 'repeated' or 'conflict'
  elseif tonumber(call('HGET', TOTALS, 'queued') or 0) >= tonumber(most_queued) then
    verdict = 'queue_full'
  elseif (call('HGET', TOTALS, 'bytes') or 0) + bytes > tonumber(most_bytes) then
    verdict = 'store_full'
  end
  if verdict ~= 'accepted' then
    drop_ticket(id, true)
    call('UNLINK', 'ugrid:incoming')
    return {verdict, other or '', call('ZCARD', WORKERS)}
  end
  call('RENAME', 'ugrid:incoming', key .. ':input')
  call('HSET', key, 'owner', owner, 'created', now, 'runs', 0, 'deaths', 0, ...)
  if once ~= '' then
    call('SET', once, id)
    call('HSET', key, 'once', once, 'digest', digest)
  end
  call('ZADD', 'ugrid:owner:' .. owner, clock[1] .. string.format('%06d', clock[2]), id)
  call('ZADD', DUE, now + TICKET_CHECK, id)
  set_bytes(id, tonumber(bytes))
  set_status(id, nil, 'queued')
  return {verdict, id, call('ZCARD', WORKERS)}
end

function operations.claim(id, run)
  local status = get(id, 'status')
  drop_ticket(id)
  if status == 'queued' then
    call('HINCRBY', job_key(id), 'runs', 1)
    call('HSET', job_key(id), 'run', run, 'started', now)
    call('ZADD', DUE, now + LEASE, id)
    set_status(id, status, 'running')
  elseif status ~= 'running' or get(id, 'run') ~= run then
    return false
  end
  return call('HGETALL', job_key(id))
end

-- Returns whether this run should go on.
function operations.report(id, run, ...)
  if get(id, 'status') ~= 'running' or get(id, 'run') ~= run then return 0 end
  call('ZADD', DUE, now + LEASE, id)
  add_events(id, {...})
  return 1
end

-- The first run to finish ends the job, even one whose lease ran out. The solution is in ugrid:incoming.
function operations.finish(id, status, error, result, bucket, seconds, ...)
  local old = get(id, 'status')
  if not is_open(old) then
    call('UNLINK', 'ugrid:incoming')
    return 0
  end
  if result ~= '' then
    call('RENAME', 'ugrid:incoming', job_key(id) .. ':solution')
    call('HINCRBY', TOTALS, 'seconds:' .. bucket, 1)
    call('HINCRBYFLOAT', TOTALS, 'seconds', seconds)
  end
  add_events(id, {...})
  close(id, old, status, error, result)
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
function operations.beat(name, id, run, state, description)
  local key = 'ugrid:worker:' .. name
  call('ZADD', WORKERS, now + LEASE, name)
  call('HSET', key, 'state', state)
  if description ~= '' then call('HSET', key, 'description', description) end
  if id ~= '' then operations.report(id, run) end
  return call('HEXISTS', key, 'description')
end

function operations.leave(name)
  call('ZREM', WORKERS, name)
  call('DEL', 'ugrid:worker:' .. name)
end

-- Recovers and expires. Returns the jobs that need a new ticket.
function operations.sweep()
  -- After a gap in sweeps the store itself was probably away, and live workers could not renew their leases.
  if now - (call('HGET', TOTALS, 'swept') or now) > 3 then call('HSET', TOTALS, 'calm', now + 3) end
  call('HSET', TOTALS, 'swept', now)
  local calm, tickets = now < tonumber(call('HGET', TOTALS, 'calm') or 0), {}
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
        tickets[#tickets + 1] = id
      end
    elseif status == 'queued' and now > get(id, 'created') + get(id, 'queue_ttl') then
      fail(id, status, 'expired', 'No worker took this job within ' .. get(id, 'queue_ttl') ..
        ' s. Start a worker, and submit it again.')
    elseif status == 'queued' then
      call('ZADD', DUE, now + TICKET_CHECK, id)
      if not call('LPOS', QUEUE, id) then
        call('LREM', TAKEN, 0, id)
        tickets[#tickets + 1] = id
      end
    end
  end
  return tickets
end

return operations[ARGV[1]](unpack(ARGV, 2))

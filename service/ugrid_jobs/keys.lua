-- The keys in Redis, and what all parts of the script use. The script is this file, shares.lua and jobs.lua.
--
--   ugrid:job:ID            hash    the record; `format` is the version of all of the job's keys
--   ugrid:job:ID:input      hash    the problem, until the job ends; or the record's `input` names a blob
--   ugrid:job:ID:solution   string  the result's arrays as in a frame; or the record's `output` names a blob
--   ugrid:job:ID:events     list    JSON; an event's id is its position
--   ugrid:run:RUN           string  for a short while, the job that a run has claimed
--   ugrid:due               zset    when `sweep` must next look at each job: its ticket, lease or expiry
--   ugrid:owner:OWNER       zset    an API key's jobs, by time of creation
--   ugrid:once:OWNER:KEY    string  the job made under an idempotency key
--   ugrid:totals            hash    bytes held, jobs by status, and counters for the metrics
--   ugrid:workers           zset    when each worker counts as dead; ugrid:worker:NAME describes it
--   ugrid:unable            set     the workers that cannot reach the arrays
--   ugrid:shelf             hash    the `mark` that starts this service's blobs, and the `place` where they are
--   ugrid:litter            set     blobs that no job needs any more
--   ugrid:turns:LANE        zset    the owners with waiting jobs, by when they were last served or began to wait
--   ugrid:waiting:LANE:OWNER zset   those jobs, by time of creation
--   ugrid:held              hash    the bytes of each owner's jobs, but for any whose record lacks `counted`

local SHORT, LONG = 'ugrid', 'ugrid-long'
local DUE, TOTALS, WORKERS, UNABLE = 'ugrid:due', 'ugrid:totals', 'ugrid:workers', 'ugrid:unable'

local call = redis.call
local clock = call('TIME')
local now = clock[1] + clock[2] / 1e6
local micros = clock[1] .. string.format('%06d', clock[2])

local function job_key(id) return 'ugrid:job:' .. id end
local function get(id, field) return call('HGET', job_key(id), field) end
local function total(name) return tonumber(call('HGET', TOTALS, name) or 0) end
local function is_open(status) return status == 'queued' or status == 'running' end
local function lane(id) return get(id, 'lane') or SHORT end
local function queue(name) return 'rq:queue:' .. name end
local function able_workers() return call('ZCARD', WORKERS) - call('SCARD', UNABLE) end

-- `mark` shows which array store a worker can reach. A job that has none needs none.
local function can_reach(id, mark) return (get(id, 'mark') or mark) == mark end

local function workers_for(id)
  return (lane(id) == SHORT and can_reach(id, '')) and call('ZCARD', WORKERS) or able_workers()
end

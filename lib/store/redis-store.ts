import { Redis } from 'ioredis'
import { RateLimiterRedis } from 'rate-limiter-flexible'
import { RpcPassError } from '../protocol/errors'
import { kindOf, type Log } from '../telemetry/log'
import { createMemoryStore } from './memory-store'
import type { Store } from './store'

/** Stored data outlives releases: a change of format needs a new version and a migration. */
const prefix = 'rpcpass:v1'
const maxRevoked = 10_000
/** Milliseconds for which a copy of the ban list is good. */
const revokedLifetime = 2000

const holdScript = `
  redis.call('zremrangebyscore', KEYS[1], '-inf', ARGV[4])
  if not redis.call('zscore', KEYS[1], ARGV[1])
    and redis.call('zcard', KEYS[1]) >= tonumber(ARGV[3]) then return 0 end
  redis.call('zadd', KEYS[1], ARGV[2], ARGV[1])
  redis.call('pexpireat', KEYS[1], redis.call('zrange', KEYS[1], -1, -1, 'withscores')[2])
  return 1`

/** Shared by every instance. While Redis is down, limits hold per process and claims are refused. */
export function createRedisStore(url: string, log: Log): Store {
  const redis = new Redis(url, {
    enableAutoPipelining: true,
    // Fail at once rather than queue or resend: the caller has a fallback.
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    connectTimeout: 3000,
    socketTimeout: 1500,
    // After a failover, this connection leads to a replica.
    reconnectOnError: (error) => error.message.startsWith('READONLY'),
    retryStrategy: (attempt) => Math.min(attempt * 100, 1000),
  })
  const counters = new RateLimiterRedis({
    storeClient: redis,
    keyPrefix: `${prefix}:count`,
    points: 1,
    duration: 60,
  })
  const local = createMemoryStore()
  let revoked = { visitors: new Set<string>(), at: Number.NEGATIVE_INFINITY }
  let loadingRevoked: Promise<Set<string>> | undefined
  let salt: { value: string; saved: boolean } | undefined
  let down = false

  function setDown(error?: unknown): void {
    if (down !== Boolean(error))
      log(
        error ? 'error' : 'info',
        error ? 'redis_down' : 'redis_up',
        error ? { cause: kindOf(error) } : {},
      )
    down = Boolean(error)
  }
  redis.on('error', setDown)
  // It may have come back empty.
  redis.on('ready', () => {
    if (salt) salt.saved = false
  })
  // A cold instance's first request waits for the connection, rather than taking it for down.
  const firstTry = new Promise((resolve) => redis.once('ready', resolve).once('close', resolve))

  async function attempt<result>(
    shared: () => Promise<result>,
    fallback: () => result | Promise<result>,
  ): Promise<result> {
    if (redis.status !== 'ready') await firstTry
    try {
      if (redis.status !== 'ready') throw Object.assign(new Error(), { code: 'NOT_CONNECTED' })
      return await shared()
    } catch (error) {
      setDown(error)
      return fallback()
    }
  }

  function refuse(): never {
    throw new RpcPassError('store_unavailable', 'Redis cannot be reached.', { retryAfter: 2 })
  }

  async function loadRevoked(): Promise<Set<string>> {
    const at = performance.now()
    // Bans that are known stay in force through an outage.
    const visitors = await attempt(
      async () => new Set(await redis.smembers(`${prefix}:revoked`)),
      () => revoked.visitors,
    )
    revoked = { visitors, at }
    loadingRevoked = undefined
    return visitors
  }

  return {
    count: (key, points, seconds) =>
      attempt(
        async () => {
          const result = await counters.penalty(key, points, { customDuration: seconds })
          setDown()
          return { total: result.consumedPoints, resetsIn: result.msBeforeNext }
        },
        () => local.count(key, points, seconds),
      ),
    claim: (id, seconds) =>
      attempt(
        async () => (await redis.set(`${prefix}:claim:${id}`, 1, 'EX', seconds, 'NX')) === 'OK',
        refuse,
      ),
    hold: (owner, slot, until, limit) =>
      attempt(
        async () => {
          const key = `${prefix}:slots:${owner}`
          return (await redis.eval(holdScript, 1, key, slot, until, limit, Date.now())) === 1
        },
        () => local.hold(owner, slot, until, limit),
      ),
    async release(owner, slot) {
      await local.release(owner, slot)
      await attempt(
        () => redis.zrem(`${prefix}:slots:${owner}`, slot),
        () => 0,
      )
    },
    async revoked() {
      if (performance.now() - revoked.at < revokedLifetime) return revoked.visitors
      loadingRevoked ??= loadRevoked()
      return loadingRevoked
    },
    async setRevoked(visitor, ban) {
      const key = `${prefix}:revoked`
      if (ban && (await attempt(() => redis.scard(key), refuse)) >= maxRevoked)
        throw new RpcPassError('too_large', `${maxRevoked} visitors are banned. Lift a ban first.`)
      const changed = await attempt(() => redis[ban ? 'sadd' : 'srem'](key, visitor), refuse)
      revoked.at = Number.NEGATIVE_INFINITY
      return changed === 1
    },
    async salt(seed) {
      if (salt?.saved) return salt.value
      const value = salt?.value ?? seed
      return attempt(
        async () => {
          const key = `${prefix}:salt`
          const [, stored] = await Promise.all([redis.set(key, value, 'NX'), redis.get(key)])
          salt = { value: stored ?? value, saved: true }
          return salt.value
        },
        () => value,
      )
    },
    status: () =>
      attempt<'redis' | 'down'>(
        // A write, because a Redis that is full or read-only still answers a ping.
        async () => {
          await redis.set(`${prefix}:health`, 1, 'EX', 10)
          setDown()
          return 'redis'
        },
        () => 'down',
      ),
    async close() {
      await redis.quit().catch(() => {})
      redis.disconnect()
    },
  }
}

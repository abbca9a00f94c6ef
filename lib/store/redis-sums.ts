import type { Redis } from 'ioredis'
import { LRUCache } from 'lru-cache'
import { type Sums, sumSeconds } from './store'

type SumsParts = {
  redis: Redis
  /** What goes before each key. */
  name: string
  /** Rejects if Redis cannot be reached. It runs `command` again if the connection was cut. */
  attempt<result>(command: () => Promise<result>): Promise<result>
}

/** ARGV is the amount and the lifetime, then for each key its limit and its sum as last seen. */
const reserveScript = `
  local sums, amount = {}, tonumber(ARGV[1])
  for i, key in ipairs(KEYS) do
    sums[i] = tonumber(redis.call('get', key) or ARGV[2 * i + 2])
  end
  for i in ipairs(KEYS) do
    if sums[i] + amount > tonumber(ARGV[2 * i + 1]) then return {i, unpack(sums)} end
  end
  for i, key in ipairs(KEYS) do
    sums[i] = sums[i] + amount
    redis.call('set', key, string.format('%.0f', sums[i]), 'EX', ARGV[2])
  end
  return {0, unpack(sums)}`

const giveBackScript = `
  local sums = {}
  for i, key in ipairs(KEYS) do
    local has = tonumber(redis.call('get', key) or 0) >= tonumber(ARGV[1])
    sums[i] = has and redis.call('decrby', key, ARGV[1]) or -1
  end
  return sums`

/** Every doubt is settled towards the larger sum, since these stand for money. */
export function createRedisSums({ redis, name, attempt }: SumsParts): Sums {
  /** So that a Redis that comes back empty does not start the day afresh. */
  const lastSeen = new LRUCache<string, number>({ max: 10_000 })
  const named = (keys: string[]): string[] => keys.map((key) => `${name}:${key}`)

  async function run(script: string, keys: string[], args: number[]): Promise<number[]> {
    return (await redis.eval(script, keys.length, ...named(keys), ...args)) as number[]
  }

  function note(keys: string[], sums: number[]): void {
    for (const [i, key] of keys.entries()) if (Number(sums[i]) >= 0) lastSeen.set(key, sums[i])
  }

  return {
    async reserve(limits, amount) {
      const keys = Object.keys(limits)
      const each = Object.entries(limits).flatMap(([key, limit]) => [limit, lastSeen.get(key) ?? 0])
      const args = [amount, sumSeconds, ...each]
      const [full = 0, ...sums] = await attempt(() => run(reserveScript, keys, args))
      note(keys, sums)
      return keys[full - 1]
    },
    // Tried once: a repeat could give back twice.
    giveBack: (keys, amount) =>
      run(giveBackScript, keys, [amount]).then(
        (sums) => note(keys, sums),
        () => {},
      ),
    async read(keys) {
      const sums = await attempt(() => redis.mget(named(keys)))
      return keys.map((key, i) => Number(sums[i] ?? lastSeen.get(key) ?? 0))
    },
  }
}

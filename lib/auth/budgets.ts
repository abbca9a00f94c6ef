import { randomUUID } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { Config } from '../config/config'
import { RpcPassError } from '../protocol/errors'
import type { Store } from '../store/store'
import type { Log } from '../telemetry/log'
import type { Claims } from './tokens'

type Spender = Pick<Claims, 'sub' | 'budget'>

export type Budgets = {
  /** Throws if the visitor is banned, or if `points` takes them over this minute's limit. */
  spend(kind: 'tokens' | 'tickets' | 'calls', who: Spender, points?: number): Promise<void>
  /** Takes a socket slot until the token expires, or extends `slot`. Returns its id. */
  holdSocket(claims: Claims, slot?: string): Promise<string>
  releaseSocket(visitor: string, slot: string): Promise<void>
}

/** Limits are kept by visitor, so a new token or socket resets nothing. */
export function createBudgets(config: Config, store: Store, log: Log): Budgets {
  /** Who is over which limit, so that their further requests cost the store nothing. */
  const exhausted = new LRUCache<string, number>({ max: 10_000 })

  function overLimit(kind: string, limit: number, resetsIn: number): RpcPassError {
    const retryAfter = Math.max(Math.ceil(resetsIn / 1000), 1)
    const message = `Too many requests: the limit is ${limit} ${kind} a minute.`
    return new RpcPassError('rate_limited', message, { retryAfter })
  }

  return {
    async spend(kind, { sub, budget }, points = 1) {
      const limit =
        kind === 'calls'
          ? (budget?.callsPerMinute ?? config.callsPerMinute)
          : config.tokensPerMinute
      const key = `${kind}:${sub}`
      const wait = exhausted.size > 0 ? (exhausted.get(`${limit}:${key}`) ?? 0) - Date.now() : 0
      // Asked together, so that with Redis they share a round trip.
      const [banned, count] = await Promise.all([
        store.revoked(),
        wait > 0 ? undefined : store.count(key, points, 60),
      ])
      if (banned.has(sub)) throw revoked()
      if (!count) throw overLimit(kind, limit, wait)
      if (count.total <= limit) return
      if (count.total - points <= limit) log('warn', 'rate_limited', { visitor: sub, kind })
      exhausted.set(`${limit}:${key}`, Date.now() + count.resetsIn)
      throw overLimit(kind, limit, count.resetsIn)
    },
    async holdSocket({ sub, exp, budget }, slot = randomUUID()) {
      const limit = budget?.sockets ?? config.socketsPerVisitor
      if ((await store.revoked()).has(sub)) throw revoked()
      if (await store.hold(sub, slot, exp * 1000, limit)) return slot
      const message = `Too many sockets: the limit is ${limit} for each visitor.`
      throw new RpcPassError('too_many_sockets', message, { retryAfter: 10 })
    },
    releaseSocket: store.release,
  }
}

function revoked(): RpcPassError {
  return new RpcPassError('revoked', 'Your access has been revoked.')
}

import { LRUCache } from 'lru-cache'
import { RpcPassError } from '../protocol/errors'
import type { Logger } from '../telemetry/log'
import { isSameSecret } from './same-secret'

/** Throws unless `given` is the owner's secret. `address` is the client's. */
export type CheckAdmin = (given: string | undefined, address: string) => void

const wrongTries = { most: 10, ms: 60_000 }

/** Wrong tries count by address, so that a guesser cannot lock the owner out. They cost Redis nothing. */
export function createAdminCheck(secret: string, log: Logger): CheckAdmin {
  const failures = new LRUCache<string, { count: number; until: number }>({ max: 10_000 })

  return (given, address) => {
    if (!given) throw new RpcPassError('token_missing', 'Send RPC_ADMIN_TOKEN as a bearer token.')
    const now = Date.now()
    const known = failures.get(address)
    const tries = known && known.until > now ? known : { count: 0, until: now + wrongTries.ms }
    // Before the comparison, or a right guess would still show.
    if (tries.count >= wrongTries.most) {
      const retryAfter = Math.ceil((tries.until - now) / 1000)
      const message = `Too many wrong tries. Try again in ${retryAfter} seconds.`
      throw new RpcPassError('rate_limited', message, { retryAfter })
    }
    if (isSameSecret(given, secret)) return
    failures.set(address, tries)
    if (++tries.count === wrongTries.most) log('warn', 'rate_limited', { kind: 'admin' })
    throw new RpcPassError('token_invalid', "That is not this deployment's RPC_ADMIN_TOKEN.")
  }
}

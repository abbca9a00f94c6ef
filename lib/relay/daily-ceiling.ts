import { RpcPassError } from '../protocol/errors'
import type { Store } from '../store/store'
import type { Log } from '../telemetry/log'

/** Takes one upstream call out of today's ceiling, or throws. */
export type Ceiling = () => Promise<void>

const dayMs = 86_400_000

/**
 * Calls are reserved from the store in lots, so that few need a round trip. The ceiling is never
 * passed; an instance that stops wastes what is left of its lot.
 */
export function createDailyCeiling(limit: number, store: Store, log: Log): Ceiling {
  const lot = Math.min(Math.ceil((limit + 1) / 10_000), 100)
  let today = { day: -1, left: 0, spent: false }
  let reserving: Promise<void> | undefined

  async function reserve(): Promise<void> {
    const current = today
    const { total } = await store.count(`upstream:${current.day}`, lot, dayMs / 1000)
    current.left += Math.max(Math.min(lot, limit - (total - lot)), 0)
    current.spent = total >= limit
    if (current.spent) log('error', 'daily_limit', { limit })
    reserving = undefined
  }

  return async () => {
    const day = Math.floor(Date.now() / dayMs)
    if (day !== today.day) today = { day, left: 0, spent: false }
    while (today.left === 0 && !today.spent) {
      reserving ??= reserve()
      await reserving
    }
    if (today.left > 0) return void today.left--
    const retryAfter = Math.ceil((dayMs - (Date.now() % dayMs)) / 1000)
    const message = 'This app has used up its node calls for today. They reset at 00:00 UTC.'
    throw new RpcPassError('daily_limit', message, { retryAfter })
  }
}

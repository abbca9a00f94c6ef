import { RpcPassError } from '../../protocol/errors'
import { createAllowances } from '../../store/allowances'
import type { Store } from '../../store/store'
import type { Log } from '../../telemetry/log'

/** Takes one upstream call out of today's ceiling. Gives a promise only if it must ask the store. */
export type Ceiling = () => Promise<void> | undefined

const dayMs = 86_400_000

export function createDailyCeiling(points: number, store: Store, log: Log): Ceiling {
  const allowances = createAllowances(store)
  const limit = {
    points,
    seconds: dayMs / 1000,
    // Small, because an instance that stops wastes what is left of its lot.
    maxLot: Math.min(points / 10_000, 100),
    onExhausted: () => log('error', 'daily_limit', { limit: points }),
  }

  async function take(key: string): Promise<void> {
    if ((await allowances.take(key, 1, limit)) === 0) return
    const retryAfter = Math.ceil((dayMs - (Date.now() % dayMs)) / 1000)
    const message = 'This app has used up its node calls for today. They reset at 00:00 UTC.'
    throw new RpcPassError('daily_limit', message, { retryAfter })
  }

  return () => {
    const key = `upstream:${Math.floor(Date.now() / dayMs)}`
    return allowances.takeHeld(key, 1) ? undefined : take(key)
  }
}

import { LRUCache } from 'lru-cache'
import type { Store } from './store'

export type Limit = {
  points: number
  seconds: number
  /** Most points to reserve ahead of need. */
  maxLot: number
  /** Called once in each window in which the limit refuses something. */
  onExhausted(): void
}

/** This instance's part of one window. */
type Share = {
  left: number
  reserved: number
  until: number
  reserving: boolean
  /** What the store last said that all instances have reserved, and the limit at that time. */
  total: number
  limit: number
  refused: boolean
}

export type Allowances = {
  /** Takes points that this instance holds already, if it has enough. */
  takeHeld(key: string, points: number): boolean
  giveBack(key: string, points: number): void
  /** The points that are spent or reserved elsewhere, as of the last reservation here. */
  used(key: string): number
  /** Resolves with 0 if the points were taken, or else with the milliseconds until they can be. */
  take(key: string, points: number, limit: Limit): Promise<number>
}

/**
 * Limits that most requests can meet without asking the store. Points are reserved in lots that
 * grow with use, so a limit is never passed, and is reached early by at most a lot an instance.
 */
export function createAllowances(store: Store): Allowances {
  const shares = new LRUCache<string, Share>({ max: 10_000 })

  function current(key: string): Share | undefined {
    const share = shares.get(key)
    return share && share.until > Date.now() ? share : undefined
  }

  function takeHeld(key: string, points: number): boolean {
    const share = current(key)
    if (!share || share.left < points) return false
    share.left -= points
    return true
  }

  async function reserve(key: string, points: number, limit: Limit): Promise<Share> {
    const before = current(key)
    // One lot at a time, or a burst would reserve what other instances need.
    const ahead = before && !before.reserving ? before : undefined
    const size = Math.max(points, Math.min(ahead?.reserved ?? 0, Math.floor(limit.maxLot)))
    if (ahead) ahead.reserving = true
    const { total, resetsIn } = await store.count(key, size, limit.seconds)
    if (ahead) ahead.reserving = false

    const until = Date.now() + resetsIn
    const fresh = {
      left: 0,
      reserved: 0,
      until,
      reserving: false,
      total: 0,
      limit: 0,
      refused: false,
    }
    const share = current(key) ?? fresh
    share.left += Math.max(Math.min(size, limit.points - (total - size)), 0)
    share.reserved += size
    share.total = Math.max(share.total, total)
    share.limit = limit.points
    // A day's total is kept whatever its size, so that `used` can tell it.
    if (total >= limit.points || limit.maxLot >= 2 || limit.seconds > 60) shares.set(key, share)
    return share
  }

  return {
    takeHeld,
    giveBack: (key, points) => void takeHeld(key, -points),
    used(key) {
      const share = current(key)
      return share ? Math.min(share.total, share.limit) - share.left : 0
    },
    async take(key, points, limit) {
      let share = current(key)
      // Another caller may take the points between their arrival and this one's turn.
      while (!share || (share.left < points && share.total < limit.points))
        share = await reserve(key, points, limit)
      if (share.left >= points) {
        share.left -= points
        return 0
      }
      if (!share.refused) limit.onExhausted()
      share.refused = true
      return Math.max(share.until - Date.now(), 1)
    },
  }
}

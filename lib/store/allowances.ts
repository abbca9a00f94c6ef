import { LRUCache } from 'lru-cache'
import type { Store } from './store'

type Limit = {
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
  /** Whether the store has nothing more to give. */
  dry: boolean
  refused: boolean
}

export type Allowances = {
  /** Takes points that this instance holds already, if it has enough. */
  takeHeld(key: string, points: number): boolean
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
    const fresh = { left: 0, reserved: 0, until, reserving: false, dry: false, refused: false }
    const share = current(key) ?? fresh
    share.left += Math.max(Math.min(size, limit.points - (total - size)), 0)
    share.reserved += size
    share.dry = total >= limit.points
    if (share.dry || limit.maxLot >= 2) shares.set(key, share)
    return share
  }

  return {
    takeHeld,
    async take(key, points, limit) {
      let share = current(key)
      // Another caller may take the points between their arrival and this one's turn.
      while (!share || (share.left < points && !share.dry))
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

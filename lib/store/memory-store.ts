import '#server-only'
import { LRUCache } from 'lru-cache'
import { RateLimiterMemory } from 'rate-limiter-flexible'
import type { Store } from './store'

/** For one instance, and for each instance while Redis is down. */
export function createMemoryStore(): Store {
  const counters = new RateLimiterMemory({ points: 1, duration: 60 })
  // Slots are released as sockets close; the bound is for an upgrade that never finished.
  const slots = new LRUCache<string, Map<string, number>>({
    maxSize: 1e6,
    sizeCalculation: () => 1,
  })
  /** When each can be forgotten, oldest first. */
  const claims = new Map<string, number>()
  const revoked = new Set<string>()
  let salt: string | undefined

  return {
    async count(key, points, seconds) {
      const result = await counters.penalty(key, points, { customDuration: seconds })
      return { total: result.consumedPoints, resetsIn: result.msBeforeNext }
    },
    async claim(id, seconds) {
      for (const [old, until] of claims) {
        if (until > Date.now()) break
        claims.delete(old)
      }
      if (claims.has(id)) return false
      claims.set(id, Date.now() + seconds * 1000)
      return true
    },
    async hold(owner, slot, until, limit) {
      const held = slots.get(owner) ?? new Map<string, number>()
      if (held.size >= limit)
        for (const [other, expiry] of held) if (expiry <= Date.now()) held.delete(other)
      if (held.size >= limit && !held.has(slot)) return false
      slots.set(owner, held.set(slot, until))
      return true
    },
    async release(owner, slot) {
      const held = slots.get(owner)
      if (held?.delete(slot) && held.size === 0) slots.delete(owner)
    },
    revoked: async () => revoked,
    async setRevoked(visitor, ban) {
      const changed = revoked.has(visitor) !== ban
      if (ban) revoked.add(visitor)
      else revoked.delete(visitor)
      return changed
    },
    async salt(seed) {
      salt ??= seed
      return salt
    },
    status: async () => 'memory',
    close: async () => {},
  }
}

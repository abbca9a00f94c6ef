import { RpcPassError } from '../protocol/errors'

/** Bytes that one request, socket or filter keeps in memory on a visitor's behalf. */
export type Hold = {
  /** Throws if the visitor, or the process, has no room for `bytes` more. */
  add(bytes: number): void
  /** For bytes that are there already, or are gone. Never throws. */
  adjust(bytes: number): void
  release(): void
}

export type Memory = { hold(visitor: string): Hold; held(): number }

/**
 * Bounds what is held for each visitor and in all. No visitor may hold more than is still free, so
 * as the process fills up the heaviest are refused first, and a light one always finds room.
 */
export function createMemory(capacity: number, perVisitor: number): Memory {
  const byVisitor = new Map<string, number>()
  let total = 0

  function change(visitor: string, bytes: number): void {
    const held = (byVisitor.get(visitor) ?? 0) + bytes
    if (held > 0) byVisitor.set(visitor, held)
    else byVisitor.delete(visitor)
    total += bytes
  }

  function check(visitor: string, bytes: number): void {
    const held = (byVisitor.get(visitor) ?? 0) + bytes
    if (held > capacity - total)
      throw new RpcPassError('unavailable', 'This instance is full.', { retryAfter: 2 })
    if (held <= perVisitor) return
    const message = `At most ${perVisitor / 2 ** 20} MiB is held for each visitor. Read your replies, or ask for less at once.`
    throw new RpcPassError('rate_limited', message, { retryAfter: 1 })
  }

  return {
    held: () => total,
    hold(visitor) {
      let own = 0
      let isReleased = false
      function adjust(bytes: number): void {
        if (isReleased) return
        own += bytes
        change(visitor, bytes)
      }
      return {
        adjust,
        add(bytes) {
          check(visitor, bytes)
          adjust(bytes)
        },
        release() {
          adjust(-own)
          isReleased = true
        },
      }
    },
  }
}

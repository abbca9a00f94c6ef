import type { AskNode } from '../chain/node'
import { sleep } from '../protocol/timing'
import { judge, statedWait } from '../protocol/verdict'

/** Calls under way at once. A rate limit wastes no more than these before it is noticed. */
export const parallel = 8
const maxTries = 4

/**
 * Keeps a stream's calls within what the provider allows. A rate limit pauses them all for as long
 * as it says, and then spaces them out: further each time it is met, and closer with each answer.
 */
export function withPace(ask: AskNode, signal: AbortSignal): AskNode {
  const waiting: (() => void)[] = []
  let inFlight = 0
  /** Milliseconds between calls. */
  let gap = 0
  let pausedUntil = 0
  let sentAt = 0
  /** First come, first sent: a catch-up needs its earliest block first. */
  let turn = Promise.resolve()

  async function takeTurn(): Promise<void> {
    for (;;) {
      signal.throwIfAborted()
      const wait = Math.max(pausedUntil, sentAt + gap) - performance.now()
      if (wait <= 0) break
      await sleep(wait, signal)
    }
    sentAt = performance.now()
  }

  function slowDown(seconds = 1): void {
    // Calls that left together meet the limit together, and count as one.
    if (performance.now() >= pausedUntil) gap = Math.min(Math.max(gap * 1.5, 150), 500)
    pausedUntil = Math.max(pausedUntil, performance.now() + Math.min(seconds, 60) * 1000)
  }

  return async (call) => {
    if (inFlight < parallel) inFlight++
    else await new Promise<void>((resolve) => waiting.push(resolve))
    try {
      for (let tries = 1; ; tries++) {
        turn = turn.then(takeTurn)
        await turn
        try {
          const result = await ask(call)
          gap = gap > 20 ? gap * 0.98 : 0
          return result
        } catch (error) {
          if (judge(error) !== 'rate-limit') throw error
          slowDown(statedWait(error))
          if (tries === maxTries) throw error
        }
      }
    } finally {
      const next = waiting.shift()
      if (next) next()
      else inFlight--
    }
  }
}

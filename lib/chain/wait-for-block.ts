import { judge } from '../protocol/verdict'
import type { Clock } from './clock'

/** Milliseconds to wait for a block that is known to exist. */
export const blockWaitMs = 5000

/** Tries again for as long as the node says that it has not reached the block, up to `ms`. */
export async function waitForBlock<result>(
  clock: Clock,
  attempt: () => Promise<result>,
  ms = blockWaitMs,
): Promise<result> {
  const deadline = clock.now() + ms
  for (let failures = 0; ; failures++) {
    try {
      return await attempt()
    } catch (error) {
      // Soon at first: the very next call may reach a node that has it.
      const wait = Math.min(50 * 2 ** failures, 750)
      if (judge(error) !== 'not-yet' || clock.now() + wait > deadline) throw error
      await clock.sleep(wait)
    }
  }
}

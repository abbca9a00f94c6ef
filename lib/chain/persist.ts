import { sleep } from '../protocol/timing'
import { judge } from '../protocol/verdict'

/** Milliseconds to wait for a block that the caller has seen, and for one that may not exist. */
export const patience = { seen: 5000, unseen: 1000 }

/** Tries again for up to `ms`, for as long as the node has not reached the block in question. */
export async function persist<result>(
  ms: number,
  attempt: (failures: number) => Promise<result>,
): Promise<result> {
  const deadline = performance.now() + ms
  for (let failures = 0; ; failures++) {
    try {
      return await attempt(failures)
    } catch (error) {
      // Soon at first: the very next call may reach a node that has it.
      const wait = Math.min(50 * 2 ** failures, 750)
      if (judge(error) !== 'not-yet' || performance.now() + wait > deadline) throw error
      await sleep(wait)
    }
  }
}

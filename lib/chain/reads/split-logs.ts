import { sleep } from '../../protocol/timing'
import { isAboutResults, judge, statedSpan, statedWait } from '../../protocol/verdict'
import { limits } from '../../protocol/wire'
import type { Log } from '../node'

type Range = [from: number, to: number]

/**
 * Reads `range`, which the node refused as too large, in pieces that it takes. If that needs too
 * many pieces or too long, or a piece fails, it rejects with the node's error: never a part.
 */
export async function splitLogs(
  range: Range,
  refusal: unknown,
  read: (from: number, to: number) => Promise<Log[]>,
): Promise<Log[]> {
  const deadline = performance.now() + limits.logSeconds * 1000
  const done: Log[][] = []
  let left = [range]

  function split(error: unknown): void {
    const [[from, to], ...rest] = left as [Range, ...Range[]]
    const blocks = to - from + 1
    const stated = statedSpan(error) ?? blocks
    const size = stated < blocks ? stated : Math.ceil(blocks / 2)
    // A cap on blocks holds for all that is left. Too many results speak of this piece alone.
    const [end, kept] = isAboutResults(error) ? [to, rest] : [range[1], []]
    const count = isAboutResults(error) ? 2 : Math.ceil((end - from + 1) / size)
    if (blocks < 2 || done.length + count + kept.length > limits.logPieces) throw error
    const pieces = Array.from(
      { length: count },
      (_, i): Range => [from + i * size, i === count - 1 ? end : from + (i + 1) * size - 1],
    )
    left = [...pieces, ...kept]
  }

  split(refusal)
  while (left[0]) {
    if (performance.now() > deadline) throw refusal
    try {
      done.push(await read(...left[0]))
      left.shift()
    } catch (error) {
      const wait = (statedWait(error) ?? 1) * 1000
      if (['too-large', 'invalid'].includes(judge(error))) split(error)
      else if (judge(error) === 'rate-limit' && performance.now() + wait < deadline)
        await sleep(wait)
      else throw error
    }
  }
  return done.flat()
}

import {
  isAboutResults,
  isRefusedByRelay,
  isWorthRetrying,
  judge,
  statedSpan,
  statedWait,
} from '../../protocol/verdict'
import { limits } from '../../protocol/wire'
import type { Clock } from '../clock'
import type { Log } from '../node'

export type Range = [from: number, to: number]

type Split = {
  /** What the node said to the whole range. */
  refusal: unknown
  clock: Clock
  findRange(): Promise<Range | undefined>
  read(piece: Range): Promise<Log[]>
}

/**
 * Reads a refused range in pieces. It was too large if one block of it is answered, whatever the
 * node's words. If that is not so, or it needs too many pieces or too long, or a piece fails, this
 * rejects with the node's error: never a part.
 */
export function splitLogs(split: Split): Promise<Log[]> {
  // The refusal may have been a passing fault, which the app's call is to be sent again for.
  return readPieces(split).catch((error) =>
    Promise.reject(
      isWorthRetrying(split.refusal) && !isRefusedByRelay(error) ? split.refusal : error,
    ),
  )
}

async function readPieces({ refusal, clock, findRange, read }: Split): Promise<Log[]> {
  const deadline = clock.now() + limits.logSeconds * 1000
  if (!mayBeTooLarge(refusal)) throw refusal
  const range = await findRange().catch(() => undefined)
  if (!range || range[0] === range[1]) throw refusal
  const done: Log[][] = []
  let left = [range]

  const split = (error: unknown): void => {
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
  if (judge(refusal) !== 'too-large')
    await read([range[0], range[0]]).catch(() => Promise.reject(refusal))
  while (left[0]) {
    if (clock.now() > deadline) throw refusal
    try {
      done.push(await read(left[0]))
      left.shift()
    } catch (error) {
      const wait = (statedWait(error) ?? 1) * 1000
      if (mayBeTooLarge(error)) split(error)
      else if (judge(error) === 'rate-limit' && clock.now() + wait < deadline)
        await clock.sleep(wait)
      else throw error
    }
  }
  return done.flat()
}

function mayBeTooLarge(error: unknown): boolean {
  return !isRefusedByRelay(error) && !['rate-limit', 'denied', 'not-yet'].includes(judge(error))
}

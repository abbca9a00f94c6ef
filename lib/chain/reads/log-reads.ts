import { createBlockLogs } from '../../follow/block-logs'
import { bloomHint } from '../../follow/bloom'
import { judge } from '../../protocol/verdict'
import { type Filter, parseSubscription } from '../filter'
import { type AskNode, getHead, type Head, heightOf, type Log, notYet, toQuantity } from '../node'
import { patience, persist } from '../persist'
import type { Seen } from '../seen'
import type { ChainView } from '../view'
import { splitLogs } from './split-logs'

type LogParams = { blockHash?: unknown; fromBlock?: unknown; toBlock?: unknown }

export type LogReads = (params: LogParams, seen: Seen | undefined, ask: AskNode) => Promise<unknown>

/** Blocks at the end of a range to check. On a provider seen to lag, ten seconds' worth if more. */
const tail = { least: 3, most: 32, seconds: 10 }

/** An app's own `eth_getLogs`: whole up to the block that it has seen, and split if it must be. */
export function createLogReads(view: ChainView): LogReads {
  const blockLogs = createBlockLogs()

  /** Some nodes end a range at their own head without a word. So its last blocks are read by hash. */
  async function missedAtEnd(
    ask: AskNode,
    filter: Filter,
    after: number,
    last: Head,
  ): Promise<Log[]> {
    const check = async (head: Head): Promise<Log[]> => {
      const hint = bloomHint(head, filter)
      if (hint === 'no' || (hint === 'unknown' && !view.hasLagged())) return []
      const wanted = { head, filter, isNew: false, isUrgent: head !== last }
      const logs = await persist(patience.seen, (failures) =>
        blockLogs(ask, { ...wanted, failures }),
      )
      if (logs.length > 0) view.sawLag()
      return logs
    }
    // The last alone first: if it shows a lag, more of the others are looked at.
    const missed = await check(last)
    const heads: Head[] = []
    for (let head: Head | undefined = last; head && heightOf(head) > after + 1; ) {
      const isRecent = Number(last.timestamp) - Number(head.timestamp) < tail.seconds
      if (heads.length + 1 >= (view.hasLagged() && isRecent ? tail.most : tail.least)) break
      // By hash first, which the relay has cached. Not every chain's parent hashes can be followed.
      const below: number = heightOf(head) - 1
      head = await getHead(ask, head.parentHash).catch(() => headAtOrBelow(ask, below, after))
      if (head && heightOf(head) > after) heads.unshift(head)
    }
    return (await Promise.all(heads.map(check))).flat().concat(missed)
  }

  return async (params, seen, ask) => {
    const send = (blocks?: LogParams): Promise<unknown> =>
      ask({ method: 'eth_getLogs', params: [{ ...params, ...blocks }] })
    const filter = toFilter(params)
    const { blockHash, fromBlock, toBlock } = params

    if (typeof blockHash === 'string') {
      const logs = await persist(patience.unseen, () => send())
      if (!seen?.number || !filter || !Array.isArray(logs) || logs.length > 0) return logs
      const head = await persist(patience.seen, () => getHead(ask, blockHash))
      return missedAtEnd(ask, filter, heightOf(head) - 1, head)
    }
    if (fromBlock === 'pending' || toBlock === 'pending') return send()

    let newest: Promise<Head> | undefined
    const findHead = (): Promise<Head> =>
      (newest ??= persist(patience.seen, () => view.findHead(ask, seen ?? { number: 0 })))
    async function resolve(block: unknown): Promise<number> {
      if (block == null || block === 'latest') return heightOf(await findHead())
      if (block === 'safe' || block === 'finalized') return heightOf(await getHead(ask, block))
      return block === 'earliest' ? 0 : Number(block)
    }

    /** `reached` is a block that the chain is known to have come to. */
    async function read(from: number, to: number, reached: number): Promise<Log[]> {
      const logs = await persist(to > reached ? patience.unseen : patience.seen, () =>
        send({ fromBlock: toQuantity(from), toBlock: toQuantity(to) }),
      )
      if (!Array.isArray(logs)) throw notYet('The node sent no logs.')
      const end = Math.min(to, reached)
      const after = Math.max(from - 1, Number(logs.at(-1)?.blockNumber ?? -1))
      if (!filter || after >= end || reached - end >= tail.most) return logs
      const head = await newest
      const last = head && heightOf(head) === end ? head : await headAtOrBelow(ask, end, after)
      return last ? logs.concat(await missedAtEnd(ask, filter, after, last)) : logs
    }

    const getRange = async (): Promise<[number, number] | undefined> => {
      const [from, to] = [await resolve(fromBlock), await resolve(toBlock)]
      return [from, to].every(Number.isSafeInteger) && from >= 0 && from <= to
        ? [from, to]
        : undefined
    }
    try {
      const range = seen?.number ? await getRange() : undefined
      if (!range || !seen) return await persist(patience.unseen, () => send())
      const head = await newest
      return await read(...range, head ? heightOf(head) : seen.number)
    } catch (refusal) {
      const verdict = judge(refusal)
      const range =
        (verdict === 'too-large' || (verdict === 'invalid' && filter)) && (await getRange())
      if (!range || range[0] === range[1]) throw refusal
      // Whatever the wording, it was too large if one of its blocks alone is answered.
      const first = toQuantity(range[0])
      if (verdict === 'invalid')
        await send({ fromBlock: first, toBlock: first }).catch(() => Promise.reject(refusal))
      const reached = heightOf(await findHead())
      return splitLogs(range, refusal, (from, to) => read(from, to, reached))
    }
  }
}

/** Steps over the numbers that a chain has skipped, as far down as `after`. */
async function headAtOrBelow(ask: AskNode, at: number, after: number): Promise<Head | undefined> {
  for (let height = at; height > Math.max(after, at - tail.most); height--)
    try {
      return await persist(patience.seen, () => getHead(ask, height))
    } catch (error) {
      if (judge(error) === 'invalid') continue
      // Null for a block that others have come after is a skipped number too.
      if (judge(error) !== 'not-yet' || heightOf(await getHead(ask, 'latest')) <= height)
        throw error
    }
}

/** Nothing if it is malformed, which is for the node to say. */
function toFilter(params: LogParams): Filter | undefined {
  try {
    return parseSubscription(['logs', params])
  } catch {
    return undefined
  }
}

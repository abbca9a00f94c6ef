import { judge } from '../../protocol/verdict'
import { type Filter, parseSubscription } from '../filter'
import { type AskNode, getHead, type Head, heightOf, type Log, notYet, toQuantity } from '../node'
import { patience, persist } from '../persist'
import type { Seen } from '../seen'
import { type LogTailParts, readWhole, tailBlocks } from './log-tail'
import { splitLogs } from './split-logs'

type LogParams = { blockHash?: unknown; fromBlock?: unknown; toBlock?: unknown }

export type LogReads = (params: LogParams, seen: Seen | undefined, ask: AskNode) => Promise<unknown>

/** An app's own `eth_getLogs`: whole up to the block that it has seen, and split if it must be. */
export function createLogReads(parts: LogTailParts): LogReads {
  const { view } = parts
  return async (params, seen, ask) => {
    const send = (blocks?: LogParams): Promise<unknown> =>
      ask({ method: 'eth_getLogs', params: [{ ...params, ...blocks }] })
    const filter = toFilter(params)
    const { blockHash, fromBlock, toBlock } = params

    if (typeof blockHash === 'string') {
      const sendOne = (): Promise<unknown> => persist(patience.unseen, () => send())
      if (!seen?.number || !filter) return sendOne()
      return readWhole(parts, {
        ask,
        filter,
        send: () => sendOne().then(asLogs),
        blocks: blockHash,
      })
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
    function read(from: number, to: number, reached: number): Promise<Log[]> {
      const sendRange = (): Promise<Log[]> =>
        persist(to > reached ? patience.unseen : patience.seen, () =>
          send({ fromBlock: toQuantity(from), toBlock: toQuantity(to) }),
        ).then(asLogs)
      const end = Math.min(to, reached)
      if (!filter || reached - end >= tailBlocks.lagging) return sendRange()
      return readWhole(parts, { ask, filter, send: sendRange, blocks: [from, end] })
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

function asLogs(answer: unknown): Log[] {
  if (Array.isArray(answer)) return answer
  throw notYet('The node sent no logs.')
}

/** Nothing if it is malformed, which is for the node to say. */
function toFilter(params: LogParams): Filter | undefined {
  try {
    return parseSubscription(['logs', params])
  } catch {
    return undefined
  }
}

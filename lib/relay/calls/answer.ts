import { systemClock } from '../../chain/clock'
import type { LogProbe } from '../../chain/log-probe'
import type { AskNode, NodeCall } from '../../chain/node'
import { patience, persist } from '../../chain/persist'
import { createReads, dependsOnBlock } from '../../chain/reads/reads'
import type { Seen } from '../../chain/seen'
import type { ChainView } from '../../chain/view'
import { miningTime } from '../../protocol/timing'
import { judge } from '../../protocol/verdict'
import { limits } from '../../protocol/wire'
import { isNodeError, replyTooLarge } from '../upstream/endpoint'
import type { Failover, Send } from '../upstream/failover'
import type { Blocks } from './blocks'
import type { Answer, Call } from './json-rpc'
import { type Method, methodNamed } from './methods'
import { withRecentAnswers } from './recent-answers'
import type { Turns } from './turns'

export type Caller = {
  /** The newest block that they say they have seen. */
  seen?: Seen | undefined
  /** Takes further points from their budget, or rejects. */
  charge(points: number): Promise<void>
}

export type Answerer = (call: Call, method: Method, caller: Caller) => Promise<Answer>

type AnswererParts = {
  failover: Failover
  view: ChainView
  probe: LogProbe
  blocks: Blocks
  turns: Turns
  blockTime: number | undefined
}

/** Answers one allowed call, with as many upstream calls as that takes. */
export function createAnswerer(parts: AnswererParts): Answerer {
  const { failover, view, probe, blocks, turns, blockTime } = parts
  const reads = createReads({
    view,
    clock: systemClock,
    findStrictness: () => probe.leastStrictness(),
  })
  const readRecent = withRecentAnswers(read, view)

  function sendOnce(call: Call, { kind }: Method, { seen }: Caller): Promise<string> {
    if (kind !== 'shared') return failover.read(call)
    return seen ? blocks.shareAfter(seen, call) : blocks.share(call)
  }

  /** Each repeat and each piece is charged, so that no claim makes the relay work for nothing. */
  function sendFor(first: Call, method: Method, caller: Caller, prepaid: string[]): Send {
    return (next) => {
      const call = { method: next.method, params: next.params, owner: first.owner }
      const own = call.method === first.method ? method : methodNamed(call.method)
      const place = prepaid.indexOf(call.method)
      if (place < 0) return caller.charge(own.weight).then(() => sendOnce(call, own, caller))
      prepaid.splice(place, 1)
      return sendOnce(call, own, caller)
    }
  }

  function resultFor(call: Call, method: Method, caller: Caller): string | Promise<string> {
    if (method.kind === 'send') {
      const waits = call.method === 'eth_sendRawTransactionSync'
      // A little longer than the node itself waits, so that its own answer gets through.
      const timeout = waits
        ? miningTime(JSON.parse(call.params ?? '[]'), blockTime) + 2000
        : undefined
      return failover.write(call, timeout)
    }
    const { seen } = caller
    if (!seen || method.kind !== 'shared') return read(call, method, caller)
    return blocks.atHand(seen, call) ?? readRecent(seen, call, method, caller)
  }

  function read(call: Call, method: Method, caller: Caller): Promise<string> {
    const isPlain = call.method !== 'eth_getLogs' && !(caller.seen && dependsOnBlock(call.method))
    const params = isPlain ? undefined : JSON.parse(call.params ?? '[]')
    if (Array.isArray(params))
      return readFresh(
        { method: call.method, params },
        caller,
        sendFor(call, method, caller, [call.method, 'eth_getBlockByNumber']),
      )
    return sendOnce(call, method, caller).catch((error) => {
      if (judge(error) !== 'not-yet') throw error
      const send = sendFor(call, method, caller, [])
      return persist(patience.unseen, (failures) =>
        failures > 0 ? send(call) : Promise.reject(error),
      )
    })
  }

  async function readFresh(call: NodeCall, { seen }: Caller, send: Send): Promise<string> {
    let size = 0
    const counted: Send = async (piece) => {
      const json = await send(piece)
      if (piece.method === 'eth_getLogs') size += json.length
      if (size > limits.replyBytes) throw new Error('Stop reading.')
      return json
    }
    try {
      return JSON.stringify(await reads(call, seen, toAsk(counted)))
    } catch (error) {
      // Only here, since `reads` would take it for a reason to split further.
      throw size > limits.replyBytes ? replyTooLarge() : error
    }
  }

  return async (call, method, caller) => {
    const visitor = call.owner?.visitor ?? ''
    const waiting = turns.enter(visitor)
    if (waiting) await waiting
    try {
      return { kind: 'result', json: await resultFor(call, method, caller) }
    } catch (error) {
      if (isNodeError(error) && error.answer) return error.answer
      throw error
    } finally {
      turns.leave(visitor)
    }
  }
}

/** For the code that the relay shares with the browser, which works on values rather than text. */
export function toAsk(send: Send): AskNode {
  return async ({ method, params }, route) =>
    JSON.parse(await send({ method, params: JSON.stringify(params), route }))
}

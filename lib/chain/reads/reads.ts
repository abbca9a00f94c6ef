import { judge, ownCodeOf } from '../../protocol/verdict'
import {
  type AskNode,
  getHead,
  type Head,
  heightOf,
  isHead,
  type NodeCall,
  notYet,
  toQuantity,
} from '../node'
import { patience, persist } from '../persist'
import type { Seen } from '../seen'
import { createLogReads } from './log-reads'
import type { LogTailParts } from './log-tail'

/** Answers `call` with nothing older than `seen`, whichever of a provider's nodes `ask` reaches. */
export type Reads = (call: NodeCall, seen: Seen | undefined, ask: AskNode) => Promise<unknown>

/** Where each method that reads state names its block. These can take a hash (EIP-1898). */
const statePosition: Record<string, number> = {
  eth_call: 1,
  eth_createAccessList: 1,
  eth_estimateGas: 1,
  eth_getBalance: 1,
  eth_getCode: 1,
  eth_getProof: 2,
  eth_getStorageAt: 2,
  eth_getStorageValues: 1,
  eth_getTransactionCount: 1,
  eth_simulateV1: 1,
}

/** Those that read a block itself, by number. */
const blockPosition: Record<string, number> = {
  eth_feeHistory: 1,
  eth_getBlockByNumber: 0,
  eth_getBlockReceipts: 0,
  eth_getBlockTransactionCountByNumber: 0,
  eth_getTransactionByBlockNumberAndIndex: 0,
}

/** Whether what the caller has seen makes any difference to a method. */
export function dependsOnBlock(method: string): boolean {
  return method === 'eth_blockNumber' || method in statePosition || method in blockPosition
}

/** Blocks before the one seen that a lagging node may lack as well. */
const lagWindow = 128
/** Milliseconds for which a method that took no hash is not given one again. */
const memory = 300_000

/** The relay runs this for its visitors, and a tab runs it for its own direct calls. */
export function createReads(parts: LogTailParts): Reads {
  const { view } = parts
  const readLogs = createLogReads(parts)
  const noHashesUntil = new Map<string, number>()

  /** The newest block or its number: the node's own answer if that is new enough. */
  async function readNewest(call: NodeCall, seen: Seen, ask: AskNode): Promise<unknown> {
    const least = await view.floor(seen)
    const known = view.height()
    const answer = await ask(call)
    const height = isHead(answer) ? heightOf(answer) : Number(answer)
    if (height >= least) {
      view.sawHeight(height)
      if (isHead(answer) && !call.params[1] && !view.tipFor({ number: height }))
        view.sawNewest(answer)
      return answer
    }
    if (height < known) view.sawLag()
    const params = [toQuantity(least), Boolean(call.params[1])]
    const block = await ask({ method: 'eth_getBlockByNumber', params })
    if (!isHead(block)) throw behind(least)
    return call.method === 'eth_blockNumber' ? block.number : block
  }

  /** By hash, since some gateways answer a number above their head with zero and no error. */
  async function readState(call: NodeCall, head: Head, ask: AskNode): Promise<unknown> {
    const { method } = call
    const at = (block: unknown): Promise<unknown> => ask(withBlock(call, block))
    if (performance.now() < (noHashesUntil.get(method) ?? 0)) return at(head.number)
    for (let tries = 1; ; tries++)
      try {
        return await at({ blockHash: head.hash, requireCanonical: true })
      } catch (error) {
        const verdict = judge(error)
        if (verdict === 'not-yet') view.sawLag()
        // Some nodes call a parameter that they cannot read an internal error.
        const isVague = verdict === 'broken' && ownCodeOf(error) === undefined
        if (verdict !== 'invalid' && !isVague) throw error
        if (isVague && tries < 3) continue
        const result = await at(head.number)
        noHashesUntil.set(method, performance.now() + memory)
        return result
      }
  }

  /** Stays with one block from try to try, so that a lagging node can catch up with it. */
  function pinned(call: NodeCall, find: () => Promise<Head>, ask: AskNode): () => Promise<unknown> {
    let head: Head | undefined
    let tries = 0
    return async () => {
      // Unless a reorg has replaced it.
      if (head && ++tries % 3 === 0) {
        view.doubt(head)
        head = await getHead(ask, heightOf(head)).catch(() => undefined)
      }
      head ??= await find()
      return readState(call, head, ask)
    }
  }

  /** One try at `call`, or nothing if what was seen does not bear on it. */
  function plan(call: NodeCall, seen: Seen, ask: AskNode): (() => Promise<unknown>) | undefined {
    const { method, params } = call
    if (method === 'eth_blockNumber') return () => readNewest(call, seen, ask)
    const isState = method in statePosition
    const position = statePosition[method] ?? blockPosition[method]
    if (position === undefined || params.length < position) return undefined
    const block = params[position] ?? (isState ? 'latest' : undefined)
    if (method === 'eth_getBlockByNumber' && block === 'latest')
      return () => readNewest(call, seen, ask)
    if (seen.number === 0 && view.height() === 0) return undefined

    const atHead = pinned(call, () => view.findHead(ask, seen), ask)
    if (method === 'eth_getTransactionCount' && block === 'pending')
      // No hash can name pending state, but it is never below the head's.
      return async () => {
        const [pending, mined] = await Promise.all([ask(call), atHead()])
        return Number(pending) >= Number(mined) ? pending : mined
      }
    if (params[position] == null && /estimateGas|createAccessList/.test(method))
      // Nodes differ in which block these mean by default, so only a failure is questioned.
      return () =>
        ask(call).catch((error) =>
          judge(error) !== 'reverted'
            ? Promise.reject(error)
            : atHead().catch((again) => Promise.reject(judge(again) === 'invalid' ? error : again)),
        )
    if (isState && block === 'latest') return atHead

    const height = typeof block === 'string' && block.length < 20 ? Number(block) : Number.NaN
    const isRecent = height <= seen.number && height > seen.number - lagWindow
    if (!isRecent && block !== 'latest') return undefined
    if (isState) return pinned(call, () => view.findBlock(ask, height), ask)
    return async () => {
      const at = isRecent ? height : heightOf(await view.findHead(ask, seen))
      const result = await ask(withBlock(call, toQuantity(at)))
      if (result === null && (await isInBlock(call, at, ask))) throw behind(at)
      return result
    }
  }

  return (call, seen, ask) => {
    const [first] = call.params
    if (call.method === 'eth_getLogs' && typeof first === 'object' && first !== null)
      return readLogs(first, seen, ask)
    const attempt = seen && plan(call, seen, ask)
    if (!attempt) return persist(patience.unseen, () => ask(call))
    return persist(patience.seen, attempt).catch((error) =>
      Promise.reject(judge(error) === 'not-yet' ? behind(seen.number) : error),
    )
  }
}

function withBlock({ method, params }: NodeCall, block: unknown): NodeCall {
  const changed = [...params]
  changed[statePosition[method] ?? blockPosition[method] ?? 0] = block
  return { method, params: changed }
}

/** An index past a block's last transaction gets null from any node. */
async function isInBlock({ method, params }: NodeCall, at: number, ask: AskNode): Promise<boolean> {
  if (!method.endsWith('AndIndex')) return true
  const { transactions = [] } = (await getHead(ask, at)) as { transactions?: unknown[] }
  return Number(params[1]) < transactions.length
}

function behind(height: number): Error {
  return notYet(`The node has not reached block ${height}, or its chain has gone back.`)
}

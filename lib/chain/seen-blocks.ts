import { methodNamed } from '../protocol/methods'
import type { BriefHead, Update } from './cursor'
import type { NodeCall } from './node'
import type { Seen } from './seen'

/** What a tab has seen of one chain. */
export type SeenBlocks = {
  /** The newest block, while a node may still lack it. The same object for as long as it stays the newest. */
  newest(): Seen
  /** Its number, however long ago it was seen. */
  lastNumber(): number
  /** Milliseconds since it was first seen. */
  ageMs(): number
  /** The stream's last head, if the relay has said that the next will be pushed. */
  pushed(): { head: BriefHead; at: number } | undefined
  /** A node has answered a call that needed `seen`. */
  confirm(seen: Seen): void
  /** Takes note of an update's logs, and of its heads if they are watched. Only a reorg steps back. */
  streamed(update: Update, withHeads: boolean): void
  /** Takes note of whatever blocks an answer shows. */
  answered(call: NodeCall, result: unknown): void
  /** No node has `seen`. Unless a newer block has come since, the chain has gone back. */
  retract(seen: Seen): void
  /** Whether `call` asks for a block or a transaction that the tab has just seen mined. */
  includes(call: NodeCall): boolean
}

type BlockFields = {
  number?: string
  hash?: string
  blockNumber?: string
  blockHash?: string
  transactionHash?: string
  removed?: boolean
  /** In a user operation's receipt, that of its transaction. */
  receipt?: BlockFields
}

const none: Seen = { number: 0 }
/** Milliseconds after which even a provider's slowest node must have a block. */
const lifetime = 10_000
const maxHashes = 500

export function createSeenBlocks(): SeenBlocks {
  /** Of blocks and transactions, with when each was seen. */
  const hashes = new Map<unknown, number>()
  let newest = none
  let seenAt = -Infinity
  let pushed: ReturnType<SeenBlocks['pushed']>

  const isRecent = (at = -Infinity): boolean => performance.now() - at < lifetime
  const current = (): Seen => (isRecent(seenAt) ? newest : none)

  function note(item: BlockFields | null | undefined, isAnswered = false): void {
    const number = Number(item?.blockNumber ?? item?.number)
    // A transaction that is still pending.
    if (Number.isNaN(number)) return
    const named = item?.blockNumber ? item.blockHash : item?.hash
    // A receipt from before its block is sealed has zeros for a hash.
    const hash = Number(named) > 0 ? named : undefined
    for (const each of [hash, item?.transactionHash]) {
      hashes.delete(each)
      if (each && !item?.removed) hashes.set(each, performance.now())
    }
    for (const oldest of hashes.keys())
      if (hashes.size <= maxHashes || !hashes.delete(oldest)) break

    if (item?.removed || number < current().number) return
    const isOtherBlock = number !== newest.number || (hash && newest.hash && hash !== newest.hash)
    if (isOtherBlock) seenAt = performance.now()
    if (isOtherBlock || (hash && !newest.hash)) newest = { number, hash, isAnswered }
    else if (isAnswered) newest.isAnswered = true
  }

  function retract(seen: Seen): void {
    if (newest !== seen) return
    newest = none
    hashes.clear()
  }

  return {
    newest: current,
    lastNumber: () => newest.number,
    ageMs: () => performance.now() - seenAt,
    pushed: () => pushed,
    confirm(seen) {
      if (seen !== none) seen.isAnswered = true
    },
    streamed({ start, back, logs = [], headers = [], tip, isPushed }, withHeads) {
      const head = tip ?? headers.at(-1)
      if (head || back !== undefined)
        pushed = head && isPushed ? { head, at: performance.now() } : undefined
      if (newest.number > (start?.height ?? back ?? Infinity)) retract(newest)
      for (const part of logs) for (const log of part.logs) note(log)
      if (withHeads) for (const head of [...headers, tip]) note(head)
    },
    answered({ method, params }, result) {
      if (params?.[0] === 'pending') return
      const { showsBlock, upstream } = methodNamed(method)
      const item = (Array.isArray(result) ? result.at(-1) : result) as BlockFields | null
      if (method === 'eth_blockNumber') note({ number: `${result}` }, true)
      // A bundler has a node of its own, so its word does not show that ours have the block.
      else if (showsBlock) note(item?.receipt ?? item, !upstream)
    },
    retract,
    includes: ({ params }) =>
      params?.some?.((param) =>
        isRecent(hashes.get((param as BlockFields | null)?.blockHash ?? param)),
      ) ?? false,
  }
}

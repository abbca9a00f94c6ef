import { isRefusedByRelay } from '../../protocol/verdict'
import { type AskNode, getHead, type Head, heightOf } from '../node'
import type { Seen } from '../seen'
import { BelowSeen } from './control'

export type BlockId = Pick<Head, 'number' | 'hash'>

/** The newest block, if that is known with no call and is no older than `seen`. */
export type KnownHead = (seen: Seen) => BlockId | undefined

/** The node's newest block, or else the block `seen` if the node that was asked is behind that. */
async function fetchHead(ask: AskNode, seen: Seen): Promise<Head> {
  const head = await getHead(ask, 'latest')
  return heightOf(head) >= seen.number ? head : fetchSeen(seen, () => getHead(ask, seen.number))
}

/** For after an answer that was too old. Asked by number, the relay goes on to its other nodes. */
export async function fetchSeen<block>(seen: Seen, fetch: () => Promise<block>): Promise<block> {
  try {
    const block = await fetch()
    if (block) return block
  } catch (error) {
    if (isRefusedByRelay(error)) throw error
  }
  throw new BelowSeen(seen.number)
}

/**
 * Gives the block for each try at a read of `latest`. It stays with one block for a few tries, so
 * that a lagging node can catch up with it, and then looks again, in case a reorg has replaced it.
 */
export function headFinder(
  known: KnownHead,
  seen: Seen,
  ask: AskNode,
): (tries: number) => Promise<BlockId> {
  let head: BlockId | undefined
  return async (tries) => {
    // A repeat wants to know what has changed, which a push may not yet have told.
    if (tries === 0 && seen.repeatMs === undefined) head = known(seen)
    if (tries % 3 === 1) head = undefined
    head ??= await fetchHead(ask, seen)
    return head
  }
}

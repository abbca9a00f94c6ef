import { type AskNode, getHead, type Head, heightOf, type NodeCall } from '../chain/node'
import { formatSeen } from '../chain/seen'
import { seenHeader } from '../protocol/wire'

/** The blocks of a gap, which every tab that has missed them asks for. */
export function isByNumber({ method, params }: NodeCall): boolean {
  return method === 'eth_getBlockByNumber' && params[0] !== 'latest'
}

/**
 * Lets the relay give the blocks that it has, if they are on one chain with the announced head.
 * With no number, since a stream has its own ways of waiting for a block.
 */
export function forkHeader(hash: string | undefined): Record<string, string> {
  return { [seenHeader]: formatSeen({ number: 0, hash }) }
}

/**
 * The head that a stream starts after. `read` gives the best that is known, but the relay's may be a
 * second old, and a block from that second would be replayed. So it is also asked `afresh`.
 */
export async function findStart(read: AskNode, afresh: AskNode | false): Promise<Head> {
  const [best, fresh] = await Promise.all([
    getHead(read, 'latest'),
    afresh && getHead(afresh, 'latest').catch(() => false as const),
  ])
  return fresh && heightOf(fresh) >= heightOf(best) ? fresh : best
}

import { type AskNode, type NodeCall, notYet } from '../follow/node'
import { ownCodeOf } from '../protocol/verdict'
import { createBestHead } from '../reads/best-head'
import { patience, persist } from '../reads/persist'
import { createReads } from '../reads/reads'
import type { Sightings } from './sightings'

/** Answers an app's call through `ask`, with nothing older than the tab has seen. */
export type Calls = (call: NodeCall, ask: AskNode) => Promise<unknown>

/**
 * The relay is told what the tab has seen, in a header, and does the rest. A provider's CORS would
 * refuse that header, so with `direct` the tab takes the relay's part itself.
 */
export function createCalls(sightings: Sightings, direct: AskNode | undefined): Calls {
  const reads = direct && createReads(createBestHead(() => highestNumber(direct)))

  async function send(call: NodeCall, ask: AskNode): Promise<unknown> {
    const isRead = reads && !call.method.includes('_send') && Array.isArray(call.params ?? [])
    const seen = sightings.newest()
    const once = (): Promise<unknown> =>
      isRead ? reads({ ...call, params: call.params ?? [] }, sightings.newest(), ask) : ask(call)
    try {
      return await once()
    } catch (error) {
      if (ownCodeOf(error) !== 'block_unavailable') throw error
      sightings.retract(seen)
      return once()
    }
  }

  return async (call, ask) => {
    let result: unknown = null
    const isKnown = sightings.includes(call)
    // Only the tab knows which hashes it has seen, and so when "not found" is a lagging node's word.
    await persist(isKnown ? patience.seen : 0, async () => {
      result = await send(call, ask)
      if (result === null && isKnown && !call.method.endsWith('AndIndex')) throw lagging
    }).catch((error) => (error === lagging ? undefined : Promise.reject(error)))
    sightings.answered(call, result)
    return result
  }
}

const lagging = notYet('Not found.')

/** Calls made together are the likeliest to reach different nodes. */
async function highestNumber(ask: AskNode): Promise<number> {
  const asked = [1, 2].map(() =>
    ask({ method: 'eth_blockNumber', params: [] }).then(Number, () => 0),
  )
  return Math.max(...(await Promise.all(asked)))
}

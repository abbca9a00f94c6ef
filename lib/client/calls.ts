import { type AskNode, type NodeCall, notYet } from '../chain/node'
import { patience, persist } from '../chain/persist'
import type { Reads } from '../chain/reads/reads'
import { ownCodeOf } from '../protocol/verdict'
import type { Sightings } from './sightings'

/** Answers an app's call through `ask`, with nothing older than the tab has seen. */
export type Calls = (call: NodeCall, ask: AskNode) => Promise<unknown>

/**
 * The relay is told what the tab has seen, in a header, and does the rest. A provider's CORS would
 * refuse that header, so with `direct` the tab takes the relay's part itself.
 */
export function createCalls(sightings: Sightings, direct: AskNode | undefined): Calls {
  let loading: Promise<Reads> | undefined

  function loadReads(ask: AskNode): Promise<Reads> {
    loading ??= import('./direct-reads').then(
      ({ createDirectReads }) => createDirectReads(ask),
      (error) => {
        loading = undefined
        throw error
      },
    )
    return loading
  }
  if (direct) loadReads(direct).catch(() => {})

  async function send(call: NodeCall, ask: AskNode): Promise<unknown> {
    const isRead = !call.method.includes('_send') && Array.isArray(call.params ?? [])
    const reads = direct && isRead && (await loadReads(direct))
    const seen = sightings.newest()
    const once = (): Promise<unknown> =>
      reads ? reads({ ...call, params: call.params ?? [] }, sightings.newest(), ask) : ask(call)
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

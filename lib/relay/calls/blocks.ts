import { isBlank, isHead } from '../../chain/node'
import type { Seen } from '../../chain/seen'
import { type ChainView, headLifetime } from '../../chain/view'
import type { Send } from '../upstream/failover'
import { within } from '../within'
import type { Call } from './json-rpc'
import { canonicalHashIn, createAnswerCache, withSharing } from './sharing'

export type Blocks = {
  /** Asks the nodes, and learns from each block that they give. */
  read: Send
  /** For a caller who does not say what they have seen. No answer is older than its question. */
  share: Send
  /** The same for one who does, and so may have what is known of a chain that leads on from it. */
  shareAfter(seen: Seen, call: Call): Promise<string>
  /** The block, or the newest block's number, if that needs no call at all. */
  atHand(seen: Seen, call: Call): string | undefined
}

const latest = '["latest",false]'
/** As viem writes them. Any other spelling goes to the node. */
const blockParams = /^\["(latest|0x[1-9a-f][\da-f]{0,11})",(true|false)\]$/
const headerParams = /^\["\w+",false\]$/
/** Milliseconds within which one look at the head serves all who need it. */
const lookEvery = 250

/** Answers by block hash wherever the view says which hash a call means. */
export function createBlocks(send: Send, view: ChainView, blockTime: number): Blocks {
  // No longer than it is of use: a local node can change its state and mine no block.
  const keepState = Math.max(blockTime * 2, 3000)
  const cache = createAnswerCache()
  const share = withSharing(read, cache)
  let look: { at: number; done: Promise<unknown> | undefined } = { at: -Infinity, done: undefined }

  const kept = (hash: string | undefined, full = 'false'): string | undefined =>
    hash && cache.get(`eth_getBlockByHash["${hash}",${full}]`)

  function read(call: Call): Promise<string> {
    const { method, params = '' } = call
    const isHeader = method.startsWith('eth_getBlockBy') && headerParams.test(params)
    return isHeader && !/pending/i.test(params) ? readHeader(call) : send(call)
  }

  async function readHeader(call: Call): Promise<string> {
    const at = performance.now()
    const json = await send(call)
    const head: unknown = JSON.parse(json)
    if (!isHead(head) || isBlank(head.hash)) return json
    cache.set(`eth_getBlockByHash["${head.hash}",false]`, json)
    if (call.params === latest && call.method === 'eth_getBlockByNumber') view.sawNewest(head, at)
    else view.sawBlock(head)
    return json
  }

  function lookAtHead({ owner }: Call): Promise<string> {
    const at = performance.now()
    const answer = share({ method: 'eth_getBlockByNumber', params: latest, owner })
    const done = (): void => {
      own.done = undefined
    }
    const own: typeof look = { at, done: answer.then(done, done) }
    look = own
    return answer
  }

  /** Joining is safe here, because what the look finds is held against what the caller has seen. */
  async function findHead(seen: Seen, call: Call): Promise<string> {
    const { at, done } = look
    if (!done || performance.now() - at >= lookEvery) return lookAtHead(call)
    await within(headLifetime, done)
    const tip = view.tipFor(seen)
    // Never an earlier one: the caller takes this for news, and its second would start again.
    const isNews = tip && tip.at >= at && tip.number >= view.height()
    return (isNews && kept(tip.hash)) || lookAtHead(call)
  }

  async function findBlock(seen: Seen, call: Call, number: number, full: string): Promise<string> {
    // One look at the head vouches for all the blocks that a catch-up is about to ask for.
    if (!view.tipFor(seen) && kept(view.hashAt(number), full)) {
      if (performance.now() - look.at >= lookEvery) lookAtHead(call).catch(() => {})
      if (look.done) await within(headLifetime, look.done)
    }
    const hash = view.tipFor(seen) && view.hashAt(number)
    if (!hash) return share(call)
    const params = `["${hash}",${full}]`
    const json = await share({ method: 'eth_getBlockByHash', params, owner: call.owner })
    return json === 'null' ? share(call) : json
  }

  return {
    read,
    share,
    shareAfter(seen, call) {
      if (call.method !== 'eth_getBlockByNumber') {
        const hash = canonicalHashIn(call)
        return share(call, hash && view.tipFor(seen) && view.holds(hash) ? keepState : 0)
      }
      if (call.params === latest) return findHead(seen, call)
      const [, tag, full] = blockParams.exec(call.params ?? '') ?? []
      return full && tag !== 'latest' ? findBlock(seen, call, Number(tag), full) : share(call)
    },
    atHand(seen, { method, params = '[]' }) {
      if (method !== 'eth_blockNumber' && method !== 'eth_getBlockByNumber') return undefined
      const tip = view.tipFor(seen)
      if (!tip) return undefined
      const floor = view.height()
      // With no height to hold it against, a new page could be given a lagging node's head.
      const isBest = tip.number >= floor && floor + seen.number > 0
      if (method === 'eth_blockNumber')
        return isBest && params === '[]' ? `"0x${tip.number.toString(16)}"` : undefined
      const match = blockParams.exec(params)
      if (!match) return undefined
      if (match[1] !== 'latest') return kept(view.hashAt(Number(match[1])), match[2])
      return isBest ? kept(tip.hash, match[2]) : undefined
    },
  }
}

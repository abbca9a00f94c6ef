import { LRUCache } from 'lru-cache'
import { judge } from '../../protocol/verdict'
import type { Send } from '../upstream/failover'
import { within } from '../within'
import type { Call } from './json-rpc'

/** The callers that wait for the next request of one call, and what starts it. */
type Gathering = { answer: Promise<string>; start(): void; timer: NodeJS.Timeout }

/** One call's requests under way, the last of which gives `answer`. */
type Line = { inFlight: number; answer: Promise<string>; next?: Gathering | undefined }

/**
 * `keepFor` vouches for the block of a call that has `requireCanonical`, and says for how many
 * milliseconds to remember its answer.
 */
type Share = (call: Call, keepFor?: number) => Promise<string>

/** Most milliseconds that a call waits for the identical one before it. */
const maxWait = 50
/** The same if it can use that one's answer. */
const maxJoin = 1000
const maxSharedBytes = 64 * 1024

/** Answers that cannot change, by method and parameters. */
export function createAnswerCache(): LRUCache<string, string> {
  return new LRUCache({
    maxSize: 32 * 1024 * 1024,
    maxEntrySize: 2 * 1024 * 1024,
    sizeCalculation: (json, key) => json.length + key.length + 200,
    ttl: 5 * 60_000,
  })
}

/**
 * Answers identical reads with one upstream call, and remembers those that name a block by hash.
 *
 * Only those may join a request that has left already. Any other answer could predate a block or a
 * receipt that the caller has seen, here or anywhere else, so its callers gather for the next request.
 */
export function withSharing(send: Send, cache = createAnswerCache()): Share {
  const lines = new Map<string, Line>()

  async function depart(key: string, call: Call, keepFor: number): Promise<string> {
    const answer = send(call)
    const line = lines.get(key) ?? { inFlight: 0, answer }
    lines.set(key, line)
    line.answer = answer
    line.inFlight++
    try {
      const json = await answer
      if (isFound(json) && (keepFor || isImmutable(call)))
        cache.set(key, json, { ttl: keepFor || cache.ttl })
      return json
    } finally {
      line.inFlight--
      if (line.next) line.next.start()
      else if (line.inFlight === 0) lines.delete(key)
    }
  }

  async function join(line: Line, key: string, call: Call, keepFor: number): Promise<string> {
    try {
      const json = await within(maxJoin, line.answer)
      if (json && isFound(json)) return json
    } catch (error) {
      // The next request would revert too, and a revert is not shared.
      if (judge(error) === 'reverted') return send(call)
    }
    return gather(key, call, keepFor)
  }

  function gather(key: string, call: Call, keepFor: number): Promise<string> {
    const line = lines.get(key)
    if (!line) return depart(key, call, keepFor)
    // An error or a null is for the caller who asked. The others ask for themselves.
    if (line.next)
      return line.next.answer.then(
        (answer) => (answer !== 'null' ? answer : send(call)),
        () => send(call),
      )

    let settle: (answer: string | Promise<string>) => void
    const answer = new Promise<string>((resolve) => {
      settle = resolve
    })
    function start(): void {
      if (!line) return
      clearTimeout(line.next?.timer)
      line.next = undefined
      settle(cache.get(key) ?? depart(key, call, keepFor))
      if (line.inFlight === 0) lines.delete(key)
    }
    line.next = { answer, start, timer: setTimeout(start, maxWait) }
    return answer
  }

  return (call, keepFor = 0) => {
    if (!isShareable(call)) return send(call)
    // Apart, so that the same call with nobody to vouch for it still reaches a node.
    const key = (keepFor ? 'canonical ' : '') + call.method + (call.params ?? '[]')
    const cached = cache.get(key)
    if (cached) return Promise.resolve(cached)
    const line = lines.get(key)
    if (!line) return depart(key, call, keepFor)
    return keepFor || isImmutable(call)
      ? join(line, key, call, keepFor)
      : gather(key, call, keepFor)
  }
}

export function isShareable({ params = '' }: Call): boolean {
  // A backslash could spell "pending" in disguise. Beyond ASCII, a key can take twice its length.
  return params.length <= maxSharedBytes && !/pending|[\\\x80-\uffff]/i.test(params)
}

/** An empty list is also what some nodes give for a block that they do not have yet. */
function isFound(json: string): boolean {
  return json !== 'null' && json !== '[]'
}

/** Where each method names its block. */
const blockPosition: Record<string, number> = {
  eth_call: 1,
  eth_getBalance: 1,
  eth_getBlockByHash: 0,
  eth_getBlockReceipts: 0,
  eth_getBlockTransactionCountByHash: 0,
  eth_getCode: 1,
  eth_getLogs: 0,
  eth_getStorageAt: 2,
  eth_getStorageValues: 1,
  eth_getTransactionByBlockHashAndIndex: 0,
}

type NamedBlock = { hash: string; requireCanonical?: unknown }

function blockIn({ method, params = '[]' }: Call): NamedBlock | undefined {
  const position = blockPosition[method]
  if (position === undefined || !/0x[\da-f]{64}"/i.test(params)) return undefined
  const block = JSON.parse(params)[position]
  if (typeof block === 'string') {
    // Where a number would do too, some nodes read a bare hash as one with leading zeros.
    const isHash = method.includes('Hash') || (position === 0 && !/^0x0{48}/.test(block))
    return isHash && /^0x[\da-f]{64}$/i.test(block) ? { hash: block } : undefined
  }
  const { blockHash: hash, requireCanonical, blockNumber, fromBlock, toBlock } = block ?? {}
  const isByHash = typeof hash === 'string' && !(blockNumber || fromBlock || toBlock)
  return isByHash ? { hash, requireCanonical } : undefined
}

function isImmutable(call: Call): boolean {
  const block = blockIn(call)
  return block ? !block.requireCanonical : call.method === 'net_version'
}

/** The block of a call whose answer cannot change for as long as that block stays on the chain. */
export function canonicalHashIn(call: Call): string | undefined {
  const block = call.params?.includes('requireCanonical') ? blockIn(call) : undefined
  return block?.requireCanonical ? block.hash : undefined
}

import { LRUCache } from 'lru-cache'
import { dependsOnBlock } from '../../chain/reads/reads'
import type { Seen } from '../../chain/seen'
import { type ChainView, headLifetime } from '../../chain/view'
import { copyOf } from '../copy-of'
import { within } from '../within'
import type { Caller } from './answer'
import type { Call } from './json-rpc'
import type { Method } from './methods'
import { isShareable } from './sharing'

type Read = (call: Call, method: Method, caller: Caller) => Promise<string>
type ReadRecent = (seen: Seen, ...rest: Parameters<Read>) => string | Promise<string>

/** `json` is a promise while it is being read, of nothing if it then proves unfit to share. */
type Entry = {
  json: string | Promise<string | undefined>
  until: number
  height: number
  forks: number
}

const none: Seen = { number: 0 }
/** Most milliseconds to wait for another visitor's read, which may be held up for reasons of theirs. */
const maxWait = 2000

/**
 * Gives the finished answer of `read`, as text, to all who make the same call and say that they
 * have seen the same block. So a false claim shapes nothing that is given to anyone who did not make it.
 *
 * An answer lasts until the chain moves, or the head that it may rest on is a second old.
 */
export function withRecentAnswers(read: Read, view: ChainView): ReadRecent {
  const entries = new LRUCache<string, Entry>({
    maxSize: 16 * 1024 * 1024,
    maxEntrySize: 2 * 1024 * 1024,
    sizeCalculation: ({ json }, key) =>
      (typeof json === 'string' ? json.length : 0) + key.length + 200,
  })

  const height = (): number => Math.max(view.height(), view.tipFor(none)?.number ?? 0)

  function settle(key: string, entry: Entry, json: string | undefined): string | undefined {
    if (entries.peek(key) !== entry) return json
    // Set anew, so that its size is counted.
    entries.delete(key)
    entry.json = json ?? ''
    if (json) entries.set(key, entry)
    return json
  }

  function lead(
    key: string,
    seen: Seen,
    call: Call,
    method: Method,
    caller: Caller,
  ): Promise<string> {
    const now = performance.now()
    const since = view.tipFor(none)?.at ?? now
    const answer = read(call, method, caller)
    const entry: Entry = {
      json: answer.then(
        (json) => settle(key, entry, isDoubtful(seen, call, json) ? undefined : json),
        () => settle(key, entry, undefined),
      ),
      until: since + headLifetime,
      height: Math.max(height(), seen.number),
      forks: view.forks,
    }
    entries.set(key, entry)
    return answer
  }

  /** Anyone can name the next number early, and no node is asked to prove it for a gas price or logs. */
  const isEarly = ({ number, hash }: Seen, { method }: Call): boolean =>
    !hash && number > height() && !dependsOnBlock(method)

  async function follow(pending: Entry['json'], ...args: Parameters<Read>): Promise<string> {
    return (await within(maxWait, Promise.resolve(pending))) ?? read(...args)
  }

  return (seen, call, method, caller) => {
    if (namesBlock(call)) return read(call, method, caller)
    const key = `${seen.number} ${seen.hash} ${call.method}${call.params}`
    const entry = entries.get(key)
    const isGood =
      entry &&
      performance.now() < entry.until &&
      entry.forks === view.forks &&
      entry.height >= height()
    if (isGood)
      return typeof entry.json === 'string' ? entry.json : follow(entry.json, call, method, caller)
    return isShareable(call) && !isEarly(seen, call)
      ? lead(copyOf(key), seen, call, method, caller)
      : read(call, method, caller)
  }
}

/** A node that lags may give an empty list too. Only logs up to a block that was seen are checked. */
function isDoubtful({ number }: Seen, { method }: Call, json: string): boolean {
  return json === 'null' || (json === '[]' && (method !== 'eth_getLogs' || number === 0))
}

/** A block is shared under its hash alone: by number, one node's fork would pass for all of theirs. */
function namesBlock({ method, params }: Call): boolean {
  return method.startsWith('eth_getBlockBy') && /^\[\s*"0x/.test(params ?? '')
}

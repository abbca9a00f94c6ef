import { LRUCache } from 'lru-cache'
import type { Clock } from '../../chain/clock'
import { copyOf } from '../../protocol/copy-of'
import { within } from '../within'

export type Lookup = {
  key: string
  /** An answer will do only if its request left at this time or later. */
  notBefore: number
  load(): Promise<string>
  /** Milliseconds for which to keep an answer. Nothing, if it is not fit for others at all. */
  keepFor(json: string): number | undefined
}

/** `json` is nothing if the answer was not fit to share. */
type Request = { leftAt: number; answer: Promise<string>; json: Promise<string | undefined> }

/** The requests under way for one key, and the callers who have come too late for them. */
type Line = { newest: Request; count: number; next?: Gathering | undefined }
type Gathering = { request: Promise<Request>; start(): void }

/** Most milliseconds for which a caller waits, so that others can share their request. */
const gatherMs = 50
/** Most milliseconds to wait for another visitor's request, which may be held up for reasons of theirs. */
const joinMs = 2000

/**
 * Keeps answers, as JSON text, and lets identical calls share a request.
 *
 * What always holds: a caller gets the answer of a request that left no earlier than they allow.
 * An error, or an answer that is not fit to share, goes only to the caller whose request it was.
 */
export class Cache {
  readonly #clock: Clock
  readonly #lines = new Map<string, Line>()
  readonly #answers = new LRUCache<string, { json: string; leftAt: number; until: number }>({
    maxSize: 48 * 1024 * 1024,
    maxEntrySize: 2 * 1024 * 1024,
    sizeCalculation: ({ json }, key) => json.length + key.length + 300,
  })

  constructor(clock: Clock) {
    this.#clock = clock
  }

  get(key: string, notBefore = -Infinity): string | undefined {
    const kept = this.#answers.get(key)
    return kept && kept.leftAt >= notBefore && this.#clock.now() < kept.until
      ? kept.json
      : undefined
  }

  set(key: string, json: string, ms: number, leftAt = this.#clock.now()): void {
    if ((this.#answers.peek(key)?.leftAt ?? leftAt) <= leftAt)
      this.#answers.set(copyOf(key), { json, leftAt, until: leftAt + ms })
  }

  /** Whether `share` would need no request of its own. */
  has(key: string, notBefore: number): boolean {
    const leftAt = this.#lines.get(key)?.newest.leftAt
    return (leftAt !== undefined && leftAt >= notBefore) || this.get(key, notBefore) !== undefined
  }

  share(lookup: Lookup): string | Promise<string> {
    const { key, notBefore } = lookup
    const json = this.get(key, notBefore)
    if (json !== undefined) return json
    const line = this.#lines.get(key)
    if (!line) return this.#send(lookup).answer
    if (line.newest.leftAt >= notBefore) return this.#join(line.newest, lookup)
    if (line.next) return line.next.request.then((request) => this.#join(request, lookup))
    return this.#gather(line, lookup).then(({ answer }) => answer)
  }

  #send({ key, load, keepFor }: Lookup): Request {
    const leftAt = this.#clock.now()
    const answer = load()
    const json: Request['json'] = answer.then(
      (json) => {
        const ms = keepFor(json)
        if (ms) this.set(key, json, ms, leftAt)
        this.#end(key, line)
        return ms === undefined ? undefined : json
      },
      () => void this.#end(key, line),
    )
    const request = { leftAt, answer, json }
    const line: Line = this.#lines.get(key) ?? { newest: request, count: 0 }
    this.#lines.set(key, line)
    line.newest = request
    line.count++
    return request
  }

  #end(key: string, line: Line): void {
    line.next?.start()
    if (--line.count === 0) this.#lines.delete(key)
  }

  async #join(request: Request, lookup: Lookup): Promise<string> {
    return (await within(joinMs, request.json)) ?? lookup.load()
  }

  /** Holds the next request back until the one under way is done, or for a moment at most. */
  #gather(line: Line, lookup: Lookup): Promise<Request> {
    let start = (): void => {}
    const request = new Promise<Request>((resolve) => {
      const timer = setTimeout(() => start(), gatherMs)
      start = () => {
        clearTimeout(timer)
        line.next = undefined
        resolve(this.#send(lookup))
      }
    })
    line.next = { request, start }
    return request
  }
}

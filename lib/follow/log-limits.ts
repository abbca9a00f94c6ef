import type { Filter } from '../chain/filter'
import { type AskNode, firstServed, getLogs } from '../chain/node'
import { halve, isCrossed, noLimits, planQueries, type Query } from '../chain/queries'
import { isAboutResults, isPassing, isUnlisted, judge, statedSpan } from '../protocol/verdict'
import { trivial } from './block-logs'

/** A query that failed, for blocks `from` to `to`. */
export type Refusal = { error: unknown; query: Query; from: number; to: number }

export type LogLimits = {
  /** The most blocks to read at once. */
  span(): number
  plan(filters: Filter[]): Query[]
  /** The keys of those `filters` that are not to be asked for at `height`. */
  refused(filters: Filter[], height: number): Set<string>
  /** Stops merging in ways that find more than was asked for. Gives whether that is a change. */
  mergeExactly(): boolean
  /** A range of `blocks` was answered. */
  worked(blocks: number): void
  /** Finds out what the node objects to. Gives whether it learned something to do otherwise. */
  learnFrom(refusal: Refusal): Promise<boolean>
  /** The first block after `height`, up to `newest`, of which the node gives any logs. */
  firstWithLogs(height: number, newest: number): Promise<number | undefined>
}

const maxSpan = 10_000
/** Milliseconds for which a cap is remembered, one that depends on what blocks hold, and a filter that was refused twice is left out. */
const memory = { caps: 3_600_000, results: 60_000, filter: 60_000 }

/**
 * What a node allows in one `eth_getLogs`. It is found by trying less, not from a list of phrases:
 * fewer blocks, then fewer addresses, then fewer filters.
 */
export function createLogLimits(ask: AskNode): LogLimits {
  const fresh = { ...noLimits, blocks: maxSpan, until: Infinity }
  let learned = fresh
  /** Grows with each answer, so that a failure loses little. */
  let span = 256
  const refusals = new Map<string, { height: number; at: number; until: number }>()

  const caps = (): typeof fresh => (Date.now() < learned.until ? learned : fresh)
  function learn(cap: Partial<typeof fresh>, ms = memory.caps): true {
    learned = { ...caps(), ...cap, until: Math.min(caps().until, Date.now() + ms) }
    return true
  }

  /** How the node refuses `query` for one block, if it does. */
  function attempt(query: Omit<Filter, 'key'>, height: number): Promise<unknown> {
    return getLogs(ask, query, [height, height]).then(
      () => undefined,
      (error) => {
        if (isPassing(error) || judge(error) === 'not-yet') throw error
        return error
      },
    )
  }

  /** Whether `query` fails each time, while a trivial one works in between. */
  async function isAtFault(query: Query, height: number): Promise<boolean> {
    for (let tries = 1; ; tries++) {
      const error = await attempt(query, height)
      if (!error) return false
      if (tries >= (judge(error) === 'broken' ? 4 : 2)) return true
      if (await attempt(trivial, height)) throw error
    }
  }

  /** Halves `query`, which fails, down to the parts that work and those that cannot be halved. */
  async function isolate(query: Query, height: number): Promise<[Query[], Query[]]> {
    const halves = halve(query)
    const [working, failing]: [Query[], Query[]] = [[], halves.length > 0 ? [] : [query]]
    for (const half of halves) {
      const parts = (await isAtFault(half, height)) ? await isolate(half, height) : [[half], []]
      working.push(...(parts[0] as Query[]))
      failing.push(...(parts[1] as Query[]))
    }
    return [working, failing]
  }

  function refuse({ key }: Filter, height: number): void {
    const at = Date.now()
    for (const [other, refusal] of refusals)
      if (at - refusal.at > memory.caps) refusals.delete(other)
    if (refusals.size >= 1000) refusals.delete(refusals.keys().next().value as string)
    // Once may be one heavy block.
    const isRepeat = at - (refusals.get(key)?.at ?? -Infinity) < memory.filter * 2
    refusals.set(key, { height, at, until: isRepeat ? at + memory.filter : 0 })
  }

  return {
    span: () => Math.min(span, caps().blocks),
    plan: (filters) => planQueries(filters, caps()),
    refused(filters, height) {
      const isRefused = (key: string): boolean =>
        refusals.get(key)?.height === height || Date.now() < (refusals.get(key)?.until ?? 0)
      return new Set(refusals.size > 0 ? filters.map(({ key }) => key).filter(isRefused) : [])
    },
    mergeExactly: () => !caps().isExact && learn({ isExact: true }),
    worked(blocks) {
      if (blocks >= span) span = Math.min(span * 2, maxSpan)
    },

    async learnFrom({ error, query, from, to }) {
      // Allowed filters stay allowed when merged exactly. Otherwise one is not, and shows when alone.
      if (isUnlisted(error))
        return !caps().isExact && isCrossed(query)
          ? learn({ isExact: true })
          : learn({ filters: 1 }, memory.results)
      const blocks = to - from + 1
      const half = Math.ceil(blocks / 2)
      const verdict = judge(error)
      if (blocks > 1 && verdict === 'too-large') {
        const stated = statedSpan(error) ?? blocks
        return learn({ blocks: stated < blocks ? stated : half })
      }
      if (verdict === 'not-yet') return false
      // A range that the relay splits is charged by the piece, and may never fit the budget.
      if (blocks > 1) span = Math.max(half, 8)
      if (isPassing(error)) return false
      if (!(await isAtFault(query, from))) {
        if (blocks === 1) return false
        span = half
        return verdict === 'broken' || learn({ blocks: half })
      }

      if (!caps().isExact && isCrossed(query)) return learn({ isExact: true })
      const [working, failing] = await isolate(query, from)
      for (const filter of new Set(failing.flatMap(({ filters }) => filters))) refuse(filter, from)
      if (failing.length > 0) return true
      const largest = (size: (query: Query) => number): number => Math.max(...working.map(size))
      return learn(
        query.address.size > 1
          ? { addresses: largest(({ address }) => address.size) }
          : { filters: largest(({ filters }) => filters.length) },
        isAboutResults(error) ? memory.results : memory.caps,
      )
    },

    async firstWithLogs(height, newest) {
      const isServed = (at: number): Promise<boolean> =>
        attempt(trivial, at).then(
          (error) => !error,
          (error) => (isPassing(error) ? Promise.reject(error) : false),
        )
      if (newest <= height || !(await isServed(newest)) || (await isServed(height)))
        return undefined
      return firstServed(height, newest, isServed)
    },
  }
}

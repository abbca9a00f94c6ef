import type { Filter } from '../chain/filter'
import { type AskNode, getLogs, type Head, heightOf, type Log } from '../chain/node'
import type { Query } from '../chain/queries'
import { createBlockLogs } from './block-logs'
import { bloomHint } from './bloom'
import type { LogLimits, Refusal } from './log-limits'

/** Whether a block is sure to have no logs for a query, so that the node need not be asked. */
export type RulesOut = (head: Head, query: Query) => boolean

type ReaderOptions = {
  rulesOut?: RulesOut | undefined
  ask: AskNode
  limits: LogLimits
  /** Blocks from the newest within which a range may have been cut short without a word. */
  recent: number
  onReplaced(head: Head): void
  signal: AbortSignal
}

/** Each rejects with a `Refusal`. */
export type LogReader = {
  /** The logs of blocks that every node has long had. */
  range(filters: Filter[], from: number, to: number): Promise<Log[]>
  /** The logs of each of `heads`, which are in order. What was read is kept for another try. */
  blocks(filters: Filter[], heads: Head[], newest: Head): Promise<Promise<Log[]>[]>
}

/** Fewer blocks than this are read one by one. */
const minRange = 3

export function createLogReader(options: ReaderOptions): LogReader {
  const { ask, limits, recent, onReplaced, signal, rulesOut } = options
  const blockLogs = createBlockLogs()
  /** For the present plan alone. */
  let reads = new WeakMap<Head, { logs: Map<Query, Promise<Log[]>>; failures: number }>()
  let plan: { filters: Filter[]; queries: Query[] } | undefined

  function queriesFor(filters: Filter[]): Query[] {
    const queries = limits.plan(filters)
    const isSame =
      plan?.queries.length === queries.length &&
      plan.queries.every((query, i) => query.filters.length === queries[i]?.filters.length) &&
      plan.filters.length === filters.length &&
      plan.filters.every(({ key }, i) => key === filters[i]?.key)
    if (plan && isSame) return plan.queries
    plan = { filters, queries }
    reads = new WeakMap()
    return queries
  }

  function readOf(head: Head): { logs: Map<Query, Promise<Log[]>>; failures: number } {
    const read = reads.get(head) ?? { logs: new Map(), failures: 0 }
    reads.set(head, read)
    return read
  }

  async function byRange(query: Query, from: number, to: number): Promise<Log[]> {
    const logs = await getLogs(ask, query, [from, to]).catch((error) =>
      Promise.reject({ error, query, from, to } satisfies Refusal),
    )
    limits.worked(to - from + 1)
    return logs.filter(
      ({ blockNumber }) => Number(blockNumber) >= from && Number(blockNumber) <= to,
    )
  }

  /** Reads `heads` as one range, and keeps the result for each block that it settles. */
  async function settleByRange(query: Query, heads: Head[], newest: Head): Promise<void> {
    const logs = await byRange(query, heightOf(heads[0] as Head), heightOf(heads.at(-1) as Head))
    const byHeight = new Map<number, Log[]>(heads.map((head) => [heightOf(head), []]))
    for (const log of logs) byHeight.get(Number(log.blockNumber))?.push(log)
    // A log under our hash shows that the node had that block, and so all those before it.
    let isProven = false
    for (const head of heads.toReversed()) {
      const own = byHeight.get(heightOf(head)) ?? []
      if (own.some(({ blockHash }) => blockHash !== head.hash)) continue
      isProven ||= own.length > 0
      const hint = own.length > 0 ? 'no' : bloomHint(head, query)
      const isSettled = isProven || heightOf(newest) - heightOf(head) >= recent
      if (hint === 'no' || (hint === 'unknown' && isSettled))
        readOf(head).logs.set(query, Promise.resolve(own))
    }
  }

  function byHash(query: Query, head: Head, newest: Head): Promise<Log[]> {
    const read = readOf(head)
    const isNew = Number(newest.timestamp) - Number(head.timestamp) <= 2
    const wanted = { head, filter: query, isNew, failures: read.failures, onReplaced, signal }
    const logs = blockLogs(ask, wanted).catch((error) => {
      read.logs.delete(query)
      read.failures++
      const height = heightOf(head)
      return Promise.reject({ error, query, from: height, to: height } satisfies Refusal)
    })
    read.logs.set(query, logs)
    return logs
  }

  return {
    range: async (filters, from, to) =>
      (await Promise.all(queriesFor(filters).map((query) => byRange(query, from, to)))).flat(),

    async blocks(filters, heads, newest) {
      const queries = queriesFor(filters)
      await Promise.all(
        queries.map((query) => {
          for (const head of heads)
            if (isUntried(head, query) && rulesOut?.(head, query))
              readOf(head).logs.set(query, Promise.resolve([]))
          const unread = heads.filter((head) => isUntried(head, query))
          return unread.length >= minRange ? settleByRange(query, unread, newest) : undefined
        }),
      )
      return heads.map((head) => {
        const logs = Promise.all(
          queries.map((query) => readOf(head).logs.get(query) ?? byHash(query, head, newest)),
        ).then((lists) => lists.flat())
        // The caller stops at the first block that fails.
        logs.catch(() => {})
        return logs
      })
    },
  }

  function isUntried(head: Head, query: Query): boolean {
    const { logs, failures } = readOf(head)
    return failures === 0 && !logs.has(query)
  }
}

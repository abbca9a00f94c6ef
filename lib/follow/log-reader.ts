import { type Filter, type FilterParams, merge } from './filter'
import {
  confirm,
  fetched,
  type Head,
  heightOf,
  isLog,
  isPassing,
  type Log,
  type Request,
  toQuantity,
  unsettled,
} from './node'

type LogsRead = {
  /** How many of the blocks asked for were read, from the first. At least one. */
  count: number
  /** Their logs for all the filters; possibly with others, and with repeats. */
  logs: Log[]
  /** Keys of filters that the node will not answer for. */
  refused: string[]
}

type LogReader = (heads: Head[], filters: Filter[]) => Promise<LogsRead>

/** Failures in a row, while a trivial query works, before the filters are blamed. */
const maxStrikes = 3
/** Milliseconds for which heads wait on a node that gives blocks but no logs at all. */
const patience = 30_000
/** Milliseconds for which a range that the node refused is not tried again. */
const capLifetime = 60_000

/** Reads the logs of consecutive blocks, within whatever range the node allows. */
export function createLogReader(request: Request): LogReader {
  let cap = { blocks: 0, until: 0 }
  let strikes = 0
  let failingSince: number | undefined

  /** Gives the error, rather than throwing it, if the query itself may be at fault. */
  async function query(heads: Head[], params: FilterParams): Promise<Log[] | Error> {
    const [first, last] = [heads[0], heads.at(-1)] as [Head, Head]
    const where =
      first === last
        ? { blockHash: first.hash }
        : { fromBlock: toQuantity(heightOf(first)), toBlock: toQuantity(heightOf(last)) }
    try {
      const logs = await request({ method: 'eth_getLogs', params: [{ ...where, ...params }] })
      return Array.isArray(logs) && logs.every(isLog) ? logs : unsettled('The node sent no logs.')
    } catch (error) {
      if (isPassing(error)) throw error
      return error as Error
    }
  }

  /** Tells a query that is too heavy from a node that is failing, however the error is worded. */
  async function givesLogs(head: Head): Promise<boolean> {
    return Array.isArray(await query([head], { address: [`0x${'0'.repeat(40)}`] }))
  }

  /** Halves the filters until the refused ones are found, so that they hold up no other. */
  async function isolate(head: Head, filters: Filter[], read: LogsRead): Promise<LogsRead> {
    const logs = await query([head], merge(filters))
    if (Array.isArray(logs)) read.logs = read.logs.concat(logs)
    else if (filters.length > 1) {
      await isolate(head, filters.slice(0, filters.length >> 1), read)
      await isolate(head, filters.slice(filters.length >> 1), read)
    } else if (await givesLogs(head)) read.refused.push(...filters.map(({ key }) => key))
    else throw logs
    return read
  }

  /** Throws `error`, so that the block is tried again, until the node has no logs for too long. */
  async function giveUpInTime(head: Head, filters: Filter[], error: Error): Promise<LogsRead> {
    const since = failingSince ?? Date.now()
    // A node that gives no blocks either is simply down, and that time does not count.
    failingSince = undefined
    await confirm(request, head)
    failingSince = since
    if (Date.now() - since < patience) throw error
    return { count: 1, logs: [], refused: filters.map(({ key }) => key) }
  }

  return async (heads, filters) => {
    const first = heads[0] as Head
    // A node that lags, or is on another fork, may answer with an empty list instead of an error.
    // So it must be seen to have a single block before, and a range's end after.
    if (!fetched.has(first)) await confirm(request, first)

    let count = Date.now() < cap.until ? Math.min(cap.blocks, heads.length) : heads.length
    for (;;) {
      const range = heads.slice(0, count)
      const logs = await query(range, merge(filters))
      if (Array.isArray(logs)) {
        if (!logs.every((log) => range.some(({ hash }) => hash === log.blockHash)))
          throw unsettled('The chain changed while its logs were read.')
        if (count > 1) await confirm(request, range.at(-1) as Head)
        strikes = 0
        failingSince = undefined
        return { count, logs, refused: [] }
      }
      if (!(await givesLogs(first))) return giveUpInTime(first, filters, logs)
      if (count === 1 && ++strikes < maxStrikes) throw logs
      if (count === 1) return isolate(first, filters, { count, logs: [], refused: [] })
      count >>= 1
      cap = { blocks: count, until: Date.now() + capLifetime }
    }
  }
}

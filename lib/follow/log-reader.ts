import { type Filter, type FilterParams, merge } from './filter'
import {
  confirm,
  type Head,
  heightOf,
  isLog,
  type Log,
  type Request,
  toQuantity,
  unsettled,
} from './node'

export type LogsRead = {
  /** How many of the blocks asked for were read, from the first. At least one. */
  count: number
  /** Their logs for all the filters; possibly with others, and with repeats. */
  logs: Log[]
  /** Keys of filters that the node will not answer for. */
  refused: string[]
}

type LogReader = (heads: Head[], filters: Filter[]) => Promise<LogsRead>

/** Refusals of one block in a row before the filters are blamed, rather than a lagging node. */
const patience = 3
/** Milliseconds for which a range that the node refused is not tried again. */
const capLifetime = 60_000
/** Rate limits as providers spell them, and the relay's own refusals and outages. */
const passingCodes = [-1, 429, -32007, -32041, -32043, -32050]

/** Reads the logs of consecutive blocks, within whatever range the node allows. */
export function createLogReader(request: Request): LogReader {
  let cap = { blocks: 0, until: 0 }
  let strikes = 0

  async function query(heads: Head[], params: FilterParams): Promise<Log[]> {
    const [first, last] = [heads[0], heads.at(-1)] as [Head, Head]
    const where =
      first === last
        ? { blockHash: first.hash }
        : { fromBlock: toQuantity(heightOf(first)), toBlock: toQuantity(heightOf(last)) }
    const logs = await request({ method: 'eth_getLogs', params: [{ ...where, ...params }] })
    if (!Array.isArray(logs) || !logs.every(isLog)) throw unsettled('The node sent malformed logs.')
    if (!logs.every((log) => heads.some((head) => head.hash === log.blockHash)))
      throw unsettled('The chain changed while its logs were read.')
    // A range comes back short, with no error, from a node that lags or is on another fork.
    if (first !== last) await confirm(request, last)
    return logs
  }

  /** Halves the filters until the refused ones are found, so that they hold up no other. */
  async function isolate(head: Head, filters: Filter[], read: LogsRead): Promise<LogsRead> {
    try {
      read.logs = read.logs.concat(await query([head], merge(filters)))
    } catch (error) {
      if (!isRefusal(error)) throw error
      if (filters.length === 1) read.refused.push(...filters.map((filter) => filter.key))
      else {
        await isolate(head, filters.slice(0, filters.length >> 1), read)
        await isolate(head, filters.slice(filters.length >> 1), read)
      }
    }
    return read
  }

  return async (heads, filters) => {
    let count = Date.now() < cap.until ? Math.min(cap.blocks, heads.length) : heads.length
    for (;;) {
      try {
        const logs = await query(heads.slice(0, count), merge(filters))
        strikes = 0
        return { count, logs, refused: [] }
      } catch (error) {
        if (!isRefusal(error)) throw error
        if (count === 1) {
          const head = heads[0] as Head
          await confirm(request, head)
          if (++strikes < patience) throw error
          return isolate(head, filters, { count, logs: [], refused: [] })
        }
        count >>= 1
        cap = { blocks: count, until: Date.now() + capLifetime }
      }
    }
  }
}

/** Whether the node turned down this query, as opposed to being busy or out of reach. */
function isRefusal(error: unknown): boolean {
  type Failure = { name?: string; code?: unknown; status?: number; cause?: Failure }
  const { name, code, status, cause, message } = error as Failure & Error
  const httpStatus = status ?? cause?.status
  if (code === 'reply_too_large' || name === 'ResponseBodyTooLargeError') return true
  if (httpStatus === 400 || httpStatus === 413) return true
  if (httpStatus === 429 || /rate.?limit|too many requests/i.test(message)) return false
  return typeof code === 'number' && !passingCodes.includes(code)
}

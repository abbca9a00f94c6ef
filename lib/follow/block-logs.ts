import { type Filter, matches } from '../chain/filter'
import {
  type AskNode,
  getHead,
  getLogs,
  type Head,
  heightOf,
  isLog,
  isSameBlock,
  type Log,
  notYet,
} from '../chain/node'
import { sleep } from '../protocol/timing'
import { isPassing, isUnlisted, judge } from '../protocol/verdict'
import { bloomHint } from './bloom'

type Wanted = {
  head: Head
  filter: Omit<Filter, 'key'>
  /** Whether the block is so new that a node may still be indexing it. */
  isNew: boolean
  /** Set for a caller who cannot wait for a second answer, where only that would do. */
  isUrgent?: boolean
  /** How often this has failed before. */
  failures?: number
  /** Gets the block that the node has in its place. */
  onReplaced?(head: Head): void
  signal?: AbortSignal
}

/** One block's logs. Rejects as `not-yet` if the node cannot be shown to have them. */
export type BlockLogs = (ask: AskNode, wanted: Wanted) => Promise<Log[]>

/** A query that any node takes, and that finds nothing. */
export const trivial: Omit<Filter, 'key'> = {
  address: new Set([`0x${'0'.repeat(40)}`]),
  topics: [],
}

/** Milliseconds for which each thing that is learned of a node holds. */
const memory = {
  prompt: 30_000,
  caught: 600_000,
  noReceipts: 600_000,
  noHashes: 600_000,
  noWider: 600_000,
}

/**
 * An empty list may come from a node that lacks the block or has not indexed it, and no other call
 * can vouch for it. So it is believed only if the bloom agrees. Otherwise the block's receipts
 * decide. Those of a busy block are large, so a node that has shown itself prompt is only asked
 * again a little later.
 */
export function createBlockLogs(): BlockLogs {
  /** Whether the node answers `[]` for a hash that it does not know. */
  let isLenient: Promise<boolean> | undefined
  /** While that is being found out, for all the blocks that were refused together. */
  let hasReceipts: Promise<boolean> | undefined
  /** Receipts under way, which serve all of one caller's queries of that block. */
  const asking = new WeakMap<Head, { ask: AskNode; logs: Promise<Log[]> }>()
  const until = { prompt: 0, caught: 0, noReceipts: 0, noHashes: 0, noWider: 0 }
  const holds = (fact: keyof typeof until): boolean => Date.now() < until[fact]
  const learn = (fact: keyof typeof until): void => {
    until[fact] = Date.now() + memory[fact]
  }

  function probe(ask: AskNode): Promise<boolean> {
    isLenient ??= getLogs(ask, trivial, `0x${'12'.repeat(32)}`).then(
      () => true,
      (error) => {
        if (!isPassing(error) && judge(error) !== 'broken') return false
        isLenient = undefined
        return true
      },
    )
    return isLenient
  }

  /** By hash; and by number, for the nodes and chains on which that does not work. */
  async function read(ask: AskNode, wanted: Wanted): Promise<{ logs: Log[]; byHash: boolean }> {
    const { head, filter, failures = 0, onReplaced } = wanted
    const height = heightOf(head)
    const isOwn = (log: Log): boolean => Number(log.blockNumber) === height
    let lacksHashes = false
    if (!holds('noHashes'))
      try {
        const logs = await getLogs(ask, filter, head.hash)
        if (logs.every(isOwn)) return { logs, byHash: true }
        lacksHashes = true
      } catch (error) {
        lacksHashes = judge(error) === 'invalid'
        if (!lacksHashes && (judge(error) !== 'not-yet' || failures < 2)) throw error
      }

    const logs = (await getLogs(ask, filter, [height, height])).filter(isOwn)
    if (logs.length === 0 || logs.some(({ blockHash }) => blockHash !== head.hash)) {
      const current = await getHead(ask, height)
      if (current.hash !== head.hash) onReplaced?.(current)
      if (!isSameBlock(current, head)) throw notYet(`Block ${height} was replaced.`)
    }
    if (lacksHashes) learn('noHashes')
    return { logs, byHash: false }
  }

  /** All of the block's logs, or nothing if the node does not give receipts. */
  async function fromReceipts(ask: AskNode, wanted: Wanted): Promise<Log[] | undefined> {
    const { head, failures = 0 } = wanted
    if (holds('noReceipts')) return undefined
    let asked = asking.get(head)
    if (asked?.ask !== ask) {
      asked = { ask, logs: getReceiptLogs(ask, head).finally(() => asking.delete(head)) }
      asking.set(head, asked)
    }
    try {
      return await asked.logs
    } catch (error) {
      if (isPassing(error)) throw error
      if (mayCome(error) && failures < 6) throw error
      hasReceipts ??= givesReceipts(ask, head).finally(() => {
        hasReceipts = undefined
      })
      if (!(await hasReceipts)) learn('noReceipts')
      else if (mayCome(error)) throw error
    }
  }

  /** Asks for more than was wanted. Gives nothing if the app's list of contracts forbids that. */
  async function readWider(ask: AskNode, wanted: Wanted): Promise<Log[] | undefined> {
    try {
      return holds('noWider') ? undefined : (await read(ask, wanted)).logs
    } catch (error) {
      if (!isUnlisted(error)) throw error
      learn('noWider')
    }
  }

  /** Asks for a log that the block is known to have. */
  async function testIndex(ask: AskNode, wanted: Wanted, { address }: Log): Promise<void> {
    const filter = { address: new Set([address]), topics: [] }
    const logs = await readWider(ask, { ...wanted, filter })
    if (!logs) return
    if (logs.length === 0) learn('caught')
    // After a failure, the node has had more time than it usually gets.
    else if (!wanted.failures) learn('prompt')
  }

  async function recheck(ask: AskNode, wanted: Wanted, isExpected: boolean): Promise<Log[]> {
    const { filter } = wanted
    if (isExpected && filter.address.size > 0 && filter.topics.length > 0) {
      // A bloom matches a topic in any position. Other logs of the contract show that it is indexed.
      const logs = await readWider(ask, { ...wanted, filter: { ...filter, topics: [] } })
      if (logs?.length) return logs.filter((log) => matches(filter, log))
    }
    if (wanted.isUrgent) return []
    for (const [i, wait] of [750, 250, 1000, 2000, 2000].entries()) {
      if (i > 0 && !isExpected && !holds('caught')) break
      await sleep(wait, wanted.signal)
      const { logs } = await read(ask, wanted)
      if (logs.length > 0) return logs
    }
    return []
  }

  return async (ask, wanted) => {
    const { logs, byHash } = await read(ask, wanted)
    const hint = logs.length > 0 ? 'no' : bloomHint(wanted.head, wanted.filter)
    if (hint === 'no') return logs

    const isDoubted = hint === 'likely' || holds('caught') || !byHash || (await probe(ask))
    const isUntested = !isDoubted && wanted.isNew && !holds('prompt')
    const all = isDoubted || isUntested ? await fromReceipts(ask, wanted) : undefined
    const found =
      all?.filter((log) => matches(wanted.filter, log)) ??
      (await recheck(ask, wanted, hint === 'likely'))
    if (found.length > 0) learn('caught')
    else if (isUntested && all?.[0]) await testIndex(ask, wanted, all[0]).catch(() => {})
    return found
  }
}

export async function getReceiptLogs(ask: AskNode, head: Head): Promise<Log[]> {
  const receipts = await ask({ method: 'eth_getBlockReceipts', params: [head.hash] })
  if (!Array.isArray(receipts) || (receipts.length === 0 && Number(head.gasUsed) > 0))
    throw notYet(`The node has no receipts for block ${heightOf(head)}.`)
  return receipts.flatMap((receipt): unknown => receipt?.logs).filter(isLog)
}

function mayCome(error: unknown): boolean {
  return ['not-yet', 'broken'].includes(judge(error))
}

/** Tells a node that lags, or has pruned `head`, from one that never gives receipts. */
async function givesReceipts(ask: AskNode, head: Head): Promise<boolean> {
  const latest = heightOf(await getHead(ask, 'latest'))
  if (latest < heightOf(head)) return true
  const old = await getHead(ask, Math.max(latest - 32, 0))
  for (let tries = 0; tries < 3; tries++)
    try {
      return Boolean(await getReceiptLogs(ask, old))
    } catch (error) {
      if (isPassing(error)) throw error
      if (!mayCome(error)) break
    }
  return false
}

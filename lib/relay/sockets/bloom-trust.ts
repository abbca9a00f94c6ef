import { type AskNode, type Head, isBlank, type Log } from '../../chain/node'
import { getReceiptLogs } from '../../follow/block-logs'
import { bloomHint } from '../../follow/bloom'
import type { RulesOut } from '../../follow/log-reader'

/**
 * Where a block is invalid unless its bloom holds every log: Ethereum, OP Mainnet, Base, Arbitrum One,
 * their test networks, and a local node. No sample could show it, as a chain may leave out only a few.
 */
const strictChains = new Set([
  1, 11_155_111, 560_048, 10, 11_155_420, 8453, 84_532, 42_161, 421_614, 31_337,
])

/** Milliseconds until the next test, after one that had an outcome and after one that had none. */
const testAfter = { outcome: 600_000, none: 60_000 }
/** Most logs of a block to hold against its bloom. */
const sample = 50

/** Lets the feed leave a query out, once the provider's blooms have been seen to hold their logs. */
export function createBloomTrust(chainId: number, ask: AskNode): RulesOut | undefined {
  if (!strictChains.has(chainId)) return undefined
  let isSound: boolean | undefined
  let testAt = 0

  async function test(head: Head): Promise<void> {
    testAt = Date.now() + testAfter.none
    const logs = await getReceiptLogs(ask, head).catch(() => [])
    if (logs.length === 0) return
    isSound = logs.slice(0, sample).every((log) => isInBloom(head, log))
    testAt = Date.now() + testAfter.outcome
  }

  return (head, filter) => {
    if (bloomHint(head, filter) !== 'no') return false
    // The block used no gas, so there is nothing to test it by.
    if (isBlank(head.logsBloom)) return isSound !== false
    if (Date.now() >= testAt) test(head).catch(() => {})
    return isSound === true
  }
}

function isInBloom(head: Head, { address, topics }: Log): boolean {
  const filter = { address: new Set([address]), topics: topics.map((topic) => new Set([topic])) }
  return bloomHint(head, filter) !== 'no'
}

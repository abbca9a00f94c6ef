import { sleep } from '../../protocol/timing'
import { isNodesAnswer, isWorthRetrying, judge, statedWait } from '../../protocol/verdict'

type RetryOptions = {
  method: string
  /** @default 3 */
  retryCount?: number | undefined
  /** Whether the first try sends the call twice if it fails: once changed, and once as written. */
  triesTwice?: boolean | undefined
  signal?: AbortSignal | undefined
}

/** Seconds. A limit that lasts longer is an error at once, rather than a read that hangs. */
const maxWait = 60

/**
 * The only place where a failed call is sent again. It takes the place of viem's own retries, which
 * repeat a reply that was too large and a send whose outcome is unknown, and obey a `Retry-After`
 * of any length.
 */
export async function withRetries<result>(
  attempt: (isRetry: boolean) => Promise<result>,
  { method, retryCount = 3, triesTwice, signal }: RetryOptions,
): Promise<result> {
  for (let count = 0; ; count++) {
    try {
      return await attempt(count > 0)
    } catch (error) {
      const base = judge(error) === 'rate-limit' ? 0.5 : 0.15
      let backoff = base * 2 ** count
      // Two tries are spent, and the pauses after both, so that the last try is as late as viem's.
      if (count === 0 && triesTwice) backoff += base * 2 ** ++count
      const wait = statedWait(error) ?? backoff
      const isRefusedSend = method.startsWith('eth_send') && isNodesAnswer(error)
      const isOver = count >= retryCount || wait > maxWait || signal?.aborted
      if (isOver || isRefusedSend || !isWorthRetrying(error)) throw error
      await sleep(wait * 1000, signal)
    }
  }
}

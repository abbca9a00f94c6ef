import { sleep } from '../protocol/timing'
import { judge, statedWait } from '../protocol/verdict'

type RetryOptions = {
  /** @default 3 */
  retryCount?: number | undefined
  signal?: AbortSignal | undefined
}

/** Seconds. A limit that lasts longer is an error at once, rather than a read that hangs. */
const maxWait = 60

/**
 * In place of viem's own retries, which go by the status alone: they repeat a reply that was too
 * large and a send whose outcome is unknown, and obey a `Retry-After` of any length.
 */
export async function withRetries<result>(
  attempt: () => Promise<result>,
  { retryCount = 3, signal }: RetryOptions = {},
): Promise<result> {
  for (let count = 0; ; count++) {
    try {
      return await attempt()
    } catch (error) {
      const verdict = judge(error)
      const wait = statedWait(error) ?? (verdict === 'rate-limit' ? 0.5 : 0.15) * 2 ** count
      const mayPass = ['rate-limit', 'broken', 'unreachable'].includes(verdict)
      if (!mayPass || count >= retryCount || wait > maxWait || signal?.aborted) throw error
      await sleep(wait * 1000, signal)
    }
  }
}

import { RpcPassError } from '../protocol/errors'

/** Resolves with a call's result. A node's error rejects with its numeric `code`. */
export type Request = (call: { method: string; params: unknown[] }) => Promise<unknown>

/** The fields that following needs. All others pass through untouched. */
export type Head = { number: string; hash: string; parentHash: string; timestamp: string }
export type Log = {
  address: string
  topics: string[]
  blockHash: string
  logIndex: string
  removed?: boolean
}

export function heightOf(head: Head): number {
  return Number(head.number)
}

export function isHead(value: unknown): value is Head {
  const head = value as Partial<Head> | null
  return (
    typeof head?.hash === 'string' &&
    typeof head.parentHash === 'string' &&
    typeof head.number === 'string' &&
    typeof head.timestamp === 'string' &&
    Number.isSafeInteger(Number(head.number))
  )
}

export function isLog(value: unknown): value is Log {
  const log = value as Partial<Log> | null
  return (
    typeof log?.address === 'string' &&
    typeof log.blockHash === 'string' &&
    typeof log.logIndex === 'string' &&
    Array.isArray(log.topics) &&
    log.topics.every((topic) => typeof topic === 'string')
  )
}

/** Heads that the node itself gave, as opposed to pushed ones, which it may not have yet. */
export const fetched = new WeakSet<Head>()

export async function getHead(request: Request, at: number | 'latest'): Promise<Head> {
  const tag = at === 'latest' ? at : toQuantity(at)
  const head = await request({ method: 'eth_getBlockByNumber', params: [tag, false] })
  if (!isHead(head) || (at !== 'latest' && heightOf(head) !== at))
    throw unsettled(`The node did not return block ${at}.`)
  fetched.add(head)
  return head
}

/** Blocks `from` to `to`, cut short where a reorg broke the line between two requests. */
export async function getHeads(request: Request, from: number, to: number): Promise<Head[]> {
  const heads = await Promise.all(
    Array.from({ length: to - from + 1 }, (_, i) => getHead(request, from + i)),
  )
  const broken = heads.findIndex((head, i) => i > 0 && head.parentHash !== heads[i - 1]?.hash)
  return broken < 0 ? heads : heads.slice(0, broken)
}

/** Throws unless `head` is on the chain that the node serves now. */
export async function confirm(request: Request, head: Head): Promise<void> {
  const { hash } = await getHead(request, heightOf(head))
  if (hash !== head.hash) throw unsettled(`Block ${heightOf(head)} was replaced.`)
}

export function toQuantity(height: number): string {
  return `0x${height.toString(16)}`
}

/** The node lags, or its chain is changing: asking again shortly will help. */
export function unsettled(message: string): RpcPassError {
  return new RpcPassError('upstream_unavailable', message)
}

/** Rate limits as providers spell them, and the relay's refusals of a token or of more calls. */
const passingCodes: unknown[] = [429, -32007, -32041, -32043, 'daily_limit']

/** Whether a failure is about the network, the rate or the token, and so not about the call. */
export function isPassing(error: unknown): boolean {
  type Failure = Error & { code?: unknown; status?: number; details?: string; cause?: Failure }
  const { name, code, details, message, cause, status = cause?.status } = error as Failure
  if (code === undefined && status === undefined) return name !== 'ResponseBodyTooLargeError'
  if (passingCodes.includes(code) || [401, 402, 429].includes(status ?? 0)) return true
  return /rate.?limit|too many requests|HTTP 429/i.test(details ?? message)
}

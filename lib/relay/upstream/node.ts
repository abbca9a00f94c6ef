import { sleep } from '../../protocol/timing'
import { judge, statedWait } from '../../protocol/verdict'
import type { Log } from '../../telemetry/log'
import type { Metrics } from '../../telemetry/metrics'
import type { Call } from '../calls/json-rpc'
import type { Ceiling } from './daily-ceiling'
import { type Endpoint, isNodeError, type NodeError, nodeError } from './endpoint'
import { httpEndpoint } from './http-endpoint'
import { createIdentity } from './identity'
import type { Redact } from './redact'
import { socketEndpoint } from './socket-endpoint'

export type NodeParts = {
  chainId: number
  /** In milliseconds, like the next two. */
  blockTime: number
  timeout: number
  /** For how long a node that failed is tried last. */
  coolDown: number
  /** Blocks by which a node may trail the others when nothing else seems wrong. */
  routineSlack: number
  redact: Redact
  ceiling: Ceiling | undefined
  metrics: Metrics
  log: Log
}

export type NodeAddress = {
  /** Its place in the configured list, never a URL. */
  name: string
  url: string
  authorize?: () => Promise<string>
}

export type NodeHealth = {
  name: string
  state: 'unknown' | 'ok' | 'behind' | 'rate_limited' | 'failing' | 'wrong_chain'
  cause?: string
}

/** A connection of its own, for a subscription. */
export type Subscriber = { subscribe(): Promise<void>; close(): Promise<void> }

/** One upstream URL, and all that is known of it. */
export type Node = {
  name: string
  isSocket: boolean
  /** Whether it trailed the others when they were last compared. */
  isBehind: boolean
  /** Resolves with a result as JSON text. No call leaves before the node has shown its chain id. */
  ask(call: Call, timeout?: number): Promise<string>
  /** Asks for its chain id, unless that is known. */
  identify(): Promise<void>

  openSubscriber(onNotice: (result: unknown) => void, onClose: () => void): Subscriber
  /** Rejects if this height is a jump, and the node then shows another chain id. */
  sawHeight(height: number, subscriber?: Subscriber): Promise<void>
  /** Milliseconds until it is worth asking again; 0 if it is now. */
  restsFor(): number
  demote(event: string, cause: string): void
  health(): NodeHealth
  close(): Promise<void>
}

const askId: Call = { method: 'eth_chainId', params: '[]' }
/** Milliseconds to pause after a rate limit that names no wait, and the most that a call sits out. */
const pause = { unstated: 500, bearable: 1000 }

export function createNode(
  { name, url, authorize }: NodeAddress,
  parts: NodeParts,
  onHeight: (height: number) => void,
): Node {
  const { chainId: chain, timeout, coolDown, redact, ceiling, metrics, log } = parts
  const isSocket = url.startsWith('ws')
  const count = metrics.upstreamCalls({ chain, upstream: name })
  const identity = createIdentity({
    ...parts,
    onWrong: (cause) => log('error', 'wrong_chain', { chain, upstream: name, cause }),
  })
  const endpoint = isSocket
    ? socketEndpoint({ url, timeout, redact, onClose: identity.doubt })
    : httpEndpoint({ url, timeout, redact, authorize })
  const links = new WeakMap<Subscriber, Endpoint>()
  let failure = { until: 0, cause: '' }
  let limit: { until: number; waitUntil: number; error: NodeError; loggedAt: number } | undefined
  let hasAnswered = false

  function demote(event: string, cause: string): void {
    if (failure.until <= Date.now()) log('warn', event, { chain, upstream: name, cause })
    failure = { until: Date.now() + coolDown, cause }
    identity.doubt()
  }

  function slowDown(error: NodeError): void {
    const now = Date.now()
    const wait = (statedWait(error) ?? 0) * 1000 || pause.unstated
    const isNews = !limit || now - limit.loggedAt > coolDown
    if (isNews) log('warn', 'upstream_rate_limited', { chain, upstream: name })
    const loggedAt = isNews ? now : (limit?.loggedAt ?? now)
    // However long it says, it is asked again after a cool-down.
    limit = { until: now + Math.min(wait, coolDown), waitUntil: now + wait, error, loggedAt }
  }

  async function send(link: Endpoint, call: Call, ms?: number): Promise<string> {
    const reserving = ceiling?.()
    if (reserving) await reserving
    try {
      const json = await link.call(call, ms)
      count('answered')
      hasAnswered = true
      return json
    } catch (error) {
      count(isNodeError(error) && !isFault(error) && error.answer ? 'answered' : 'failed')
      if (isNodeError(error) && judge(error) === 'rate-limit') slowDown(error)
      throw error
    }
  }

  async function sitOutPause(): Promise<void> {
    if (!limit) return
    const left = limit.until - Date.now()
    if (left <= pause.bearable) return sleep(left)
    const retryAfter = (limit.waitUntil - Date.now()) / 1000
    const refusal = { summary: 'rate limit', status: 429, retryAfter, mayHaveArrived: false }
    throw nodeError(limit.error.message, refusal)
  }

  function blame(error: unknown): never {
    if (isNodeError(error) && error !== identity.fault() && isFault(error))
      demote('upstream_failed', error.summary)
    throw error
  }

  const prove = (): Promise<void> => identity.prove(() => send(endpoint, askId)).catch(blame)

  async function sawHeight(height: number, subscriber?: Subscriber): Promise<void> {
    identity.sawHeight(height)
    const link = subscriber && links.get(subscriber)
    if (!identity.isProven()) await (link ? identity.proveOn(() => send(link, askId)) : prove())
    onHeight(height)
  }

  const node: Node = {
    name,
    isSocket,
    isBehind: false,
    demote,
    sawHeight,
    identify: async () => (identity.isProven() ? undefined : prove()),

    async ask(call, ms) {
      if (limit && limit.until > Date.now()) await sitOutPause()
      if (!identity.isProven()) await prove()
      let json: string
      try {
        json = await send(endpoint, call, ms)
      } catch (error) {
        // A 403 for one call is routine. If the node now refuses everything, the next one shows it.
        if (isNodeError(error) && error.status === 403) identity.doubt()
        // A call that waits for a block may run out of time on a healthy node.
        if (ms && isNodeError(error) && error.summary === 'timeout') throw error
        return blame(error)
      }
      const height = heightIn(call, json)
      if (height !== undefined) await sawHeight(height)
      return json
    },

    openSubscriber(onNotice, onClose) {
      const link = socketEndpoint({ url, timeout, redact, onNotice, onClose })
      const subscriber: Subscriber = {
        async subscribe() {
          await identity.proveOn(() => send(link, askId))
          await send(link, { method: 'eth_subscribe', params: '["newHeads"]' })
        },
        close: link.close,
      }
      links.set(subscriber, link)
      return subscriber
    },

    restsFor() {
      if (identity.fault()) return coolDown * 3
      const rest = Math.max(failure.until, limit?.until ?? 0) - Date.now()
      return Math.max(rest, 0)
    },

    health() {
      const [now, wrong] = [Date.now(), identity.fault()]
      if (wrong) return { name, state: 'wrong_chain', cause: wrong.summary }
      if (failure.until > now && !identity.isProven())
        return { name, state: 'failing', cause: failure.cause }
      // For a while after a short pause too, or health would hardly ever show it.
      if (limit && limit.until + 5000 > now) return { name, state: 'rate_limited' }
      return { name, state: node.isBehind ? 'behind' : hasAnswered ? 'ok' : 'unknown' }
    },
    close: endpoint.close,
  }
  return node
}

/** Whether a failure speaks against the node. One inside a 200 may be the call's own doing. */
export function isFault(error: NodeError): boolean {
  const verdict = judge(error)
  if (verdict === 'broken') return error.status !== 200
  return verdict === 'denied' || verdict === 'unreachable'
}

function heightIn({ method, params = '' }: Call, json: string): number | undefined {
  const isNewest = method === 'eth_getBlockByNumber' && params.includes('"latest"')
  if (!isNewest && method !== 'eth_blockNumber') return undefined
  const [, hex] =
    (isNewest ? /"number": ?"(0x[\da-f]{1,13})"/i : /^"(0x[\da-f]{1,13})"$/i).exec(json) ?? []
  return hex ? Number(hex) : undefined
}

import { RpcPassError } from '../../protocol/errors'
import type { Log } from '../../telemetry/log'
import type { Metrics } from '../../telemetry/metrics'
import type { Answer, Call } from '../calls/json-rpc'
import type { Ceiling } from './daily-ceiling'
import { type Endpoint, EndpointError } from './endpoint'
import type { Redact } from './redact'
import { judgeResend, outcomeUnknown } from './resend'

type UpstreamsOptions = {
  chainId: number
  /** In failover order. A name is a place in the configured list, never a URL. */
  endpoints: (Endpoint & { name: string; isSpare?: boolean })[]
  redact: Redact
  ceiling: Ceiling | undefined
  /** Milliseconds for which a node that failed is tried last. */
  coolDown: number
  metrics: Metrics
  log: Log
}

export type Upstreams = {
  /** The first answer that any node gives. A node's own error is an answer. */
  call(call: Call, isSend?: boolean): Promise<Answer>
  /**
   * Finds the nodes that answer but are over `slack` blocks behind the best. Spares are asked only
   * on request, as that opens a socket.
   */
  compare(options?: { slack?: number; spares?: boolean }): Promise<void>
  /** Whether the latest call reached a node. */
  isHealthy(): boolean
  close(): Promise<unknown>
}

export function createUpstreams(options: UpstreamsOptions): Upstreams {
  const { chainId: chain, redact, ceiling, coolDown, metrics, log } = options
  const nodes = options.endpoints.map((endpoint) => ({
    endpoint,
    coolUntil: 0,
    behind: false,
    count: metrics.upstreamCalls({ chain, upstream: endpoint.name }),
  }))
  type Node = (typeof nodes)[number]
  let healthy = true
  let comparedAt = 0

  function cool(node: Node, cause: string): void {
    if (node.coolUntil <= Date.now())
      log('warn', 'upstream_failed', { chain, upstream: node.endpoint.name, cause })
    node.coolUntil = Date.now() + coolDown
  }

  async function ask(node: Node, call: Call): Promise<Answer> {
    const reserving = ceiling?.()
    if (reserving) await reserving
    try {
      const answer = await node.endpoint.call(call)
      node.count('answered')
      return redact(answer)
    } catch (error) {
      node.count('failed')
      if (error instanceof EndpointError) cool(node, error.message)
      throw error
    }
  }

  async function compare({ slack = 0, spares = false } = {}): Promise<void> {
    const rivals = nodes.filter((node) => spares || !node.endpoint.isSpare)
    if (rivals.length < 2) return
    comparedAt = Date.now()
    const heights = await Promise.all(
      rivals.map((node) =>
        ask(node, { method: 'eth_blockNumber', params: '[]' }).then(
          ({ json }) => Number(json.replaceAll('"', '')),
          () => Number.NaN,
        ),
      ),
    )
    const best = Math.max(...heights.filter(Number.isFinite))
    rivals.forEach((node, i) => {
      if (!Number.isFinite(heights[i])) return
      const behind = (heights[i] as number) < best - slack
      if (behind && !node.behind)
        log('warn', 'upstream_failed', { chain, upstream: node.endpoint.name, cause: 'behind' })
      node.behind = behind
    })
  }

  /** Nodes that are cooling down come after the others, and those that are behind come last. */
  function inOrder(): Node[] {
    if (nodes.length === 1) return nodes
    const now = Date.now()
    // One that is behind gets its place back by catching up, never by waiting.
    if (now - comparedAt > coolDown && nodes.some((node) => node.behind))
      void compare({ slack: 1, spares: true })
    const rank = (node: Node): number =>
      Math.max(node.coolUntil, now) + (node.behind ? coolDown + 1 : 0)
    return nodes.toSorted((a, b) => rank(a) - rank(b))
  }

  async function call(request: Call, isSend = false): Promise<Answer> {
    const causes: string[] = []
    let mayBeSent = false
    for (const node of inOrder()) {
      try {
        const answer = await ask(node, request)
        healthy = true
        if (!mayBeSent || answer.kind === 'result') return answer
        return await judgeResend(request, answer, call)
      } catch (error) {
        if (!(error instanceof EndpointError)) throw mayBeSent ? outcomeUnknown(request) : error
        causes.push(`upstream ${node.endpoint.name}: ${error.message}`)
        mayBeSent ||= isSend && error.mayHaveArrived
        // Only a signed transaction is sure to take effect once however often it is sent.
        if (mayBeSent && request.method !== 'eth_sendRawTransaction') break
      }
    }
    healthy = false
    if (mayBeSent) throw outcomeUnknown(request)
    const message = `No node for chain ${chain} answered (${causes.join('; ')}).`
    throw new RpcPassError('upstream_unavailable', message)
  }

  return {
    call,
    compare,
    isHealthy: () => healthy,
    close: () => Promise.all(nodes.map(({ endpoint }) => endpoint.close())),
  }
}

import type { Tokens } from '../auth/tokens'
import type { ChainConfig, Config } from '../config/config'
import { providers } from '../config/providers'
import type { Log } from '../telemetry/log'
import type { Metrics } from '../telemetry/metrics'
import { type Answer, type Call, resultOf } from './calls/json-rpc'
import type { Method } from './calls/methods'
import { withSharing } from './calls/sharing'
import { createFeed, type Feed } from './sockets/feed'
import type { Ceiling } from './upstream/daily-ceiling'
import { httpEndpoint } from './upstream/http-endpoint'
import { createRedactor } from './upstream/redact'
import { socketEndpoint } from './upstream/socket-endpoint'
import { createUpstreams } from './upstream/upstreams'

/** All in milliseconds. */
export type Timing = {
  timeout: number
  coolDown: number
  pollingInterval: number
  stallAfter: number
}

type ChainParts = {
  config: Config
  tokens: Tokens
  ceiling: Ceiling | undefined
  metrics: Metrics
  log: Log
  timing?: Partial<Timing> | undefined
}

export type RelayedChain = {
  id: number
  call(call: Call, method: Method): Promise<Answer>
  feed: Feed
  isHealthy(): boolean
  close(): Promise<unknown>
}

/** The relay's upstream side for one chain. It connects to nothing until it is used. */
export function relayChain(
  { chain, directUrl, upstreams: urls }: ChainConfig,
  { config, tokens, ceiling, metrics, log, timing: overrides }: ChainParts,
): RelayedChain {
  const blockTime = chain.blockTime ?? 2000
  const timing: Timing = {
    // Under viem's ten seconds, so that a failover can still be in time.
    timeout: 8000,
    coolDown: 30_000,
    pollingInterval: Math.min(Math.max(blockTime / 4, 500), 3000),
    stallAfter: Math.max(blockTime * 2.5, 5000),
    ...overrides,
  }
  const { timeout } = timing
  const listed = urls.map((url, i) => ({ name: `${i + 1}`, url }))
  const sockets = listed.filter(({ url }) => url.startsWith('ws'))
  // Calls prefer HTTP, where one slow reply holds up no other.
  const isSpare = sockets.length < listed.length
  const endpoints = [
    ...listed
      .filter(({ url }) => url.startsWith('http'))
      .map(({ name, url }) => ({ name, ...httpEndpoint({ url, timeout }) })),
    ...sockets.map(({ name, url }) => ({ name, isSpare, ...socketEndpoint({ url, timeout }) })),
  ]
  if (directUrl && urls.length === 0) {
    const authorize = ownAuthorization(tokens, providers[config.provider].scheme)
    endpoints.push({ name: 'direct', ...httpEndpoint({ url: directUrl, timeout, authorize }) })
  }

  const shared = { chainId: chain.id, redact: createRedactor(urls), ceiling, log, ...timing }
  const upstreams = createUpstreams({ ...shared, endpoints, metrics })
  const share = withSharing(upstreams.call)
  const count = metrics.calls({ chain: chain.id })
  const chainId = resultOf(`0x${chain.id.toString(16)}`)
  return {
    id: chain.id,
    call(call, { kind }) {
      count(call.method)
      if (call.method === 'eth_chainId') return Promise.resolve(chainId)
      return kind === 'shared' ? share(call) : upstreams.call(call, kind === 'send')
    },
    feed: createFeed({
      ...shared,
      sockets,
      upstreams,
      routineSlack: timing.stallAfter / blockTime,
    }),
    isHealthy: upstreams.isHealthy,
    close: upstreams.close,
  }
}

/** With only a direct URL, the relay is one more holder of a token, and needs no API key. */
function ownAuthorization(tokens: Tokens, scheme: string): () => Promise<string> {
  let current = { header: '', renewAt: 0 }
  return async () => {
    if (Date.now() >= current.renewAt) {
      const { token, expiresIn } = await tokens.sign('rpc-pass-relay')
      current = { header: scheme + token, renewAt: Date.now() + expiresIn * 500 }
    }
    return current.header
  }
}

import type { Chain, EIP1193RequestFn, HttpTransport, Transport } from 'viem'
import type { Update } from '../chain/cursor'
import type { AskNode, NodeCall } from '../chain/node'
import { formatSeen } from '../chain/seen'
import { miningTime } from '../protocol/timing'
import { followMethod, limits, seenHeader } from '../protocol/wire'
import { authorizedHttp } from './authorized-http'
import { createCalls } from './calls'
import { createLazyStream } from './lazy-stream'
import { withRetries } from './retry'
import { createSightings } from './sightings'
import type { SocketOptions } from './socket'
import type { Stream } from './stream'
import type { Subscribe } from './subscriptions'

type TransportOptions = Omit<SocketOptions, 'chainId'> & {
  chain: Chain
  /** A provider that checks tokens itself. Without one, calls go through the relay. */
  direct?: { url: string; scheme: string } | undefined
  /** Whether calls made in the same tick share a request. @default false */
  batch?: boolean | undefined
  /** Milliseconds between polls without a socket. @default half the block time, 1000 to 4000 */
  pollingInterval?: number | undefined
}

type SocketTransport = Transport<'webSocket', { subscribe: Subscribe }>
/** Each client on the transport may choose for itself whether to batch. */
type ClientOptions = Parameters<SocketTransport>[0] & Pick<TransportOptions, 'batch'>

export type PassTransport = ((options: ClientOptions) => ReturnType<SocketTransport>) & {
  stream: Stream
}

/** Milliseconds for an `eth_getLogs`, which the relay may have to read in pieces. */
const logsTime = (limits.logSeconds + 10) * 1000

/** A viem transport for one chain: calls over HTTP, subscriptions over the relay's socket. */
export function passTransport(options: TransportOptions): PassTransport {
  const { chain, origin, tokens, direct, batch, heartbeat } = options
  const { pollingInterval = Math.min(Math.max((chain.blockTime ?? 0) / 2, 1000), 4000) } = options
  const sightings = createSightings()
  const relayUrl = `${origin}/api/rpc/${chain.id}`
  const route = {
    url: direct?.url ?? relayUrl,
    scheme: direct?.scheme ?? 'Bearer ',
    direct: Boolean(direct),
    tokens,
  }
  const headers = (): Record<string, string> =>
    direct ? {} : { [seenHeader]: formatSeen(sightings.newest()) }
  const http = authorizedHttp({ ...route, headers })
  const batchedHttp = authorizedHttp({ ...route, batch: true, headers })
  const once = { chain, retryCount: 0 }
  const askWith =
    (transport: HttpTransport): AskNode =>
    (call) =>
      transport(once).request(call as never)
  const calls = createCalls(sightings, direct && askWith(authorizedHttp({ ...route, batch })))

  // Streams come from the relay in direct mode too, so that all tabs share one follower.
  const toRelay = { url: relayUrl, scheme: 'Bearer ', direct: false, tokens }
  const askRelay = askWith(authorizedHttp(toRelay))
  const streaming = createLazyStream(
    {
      chainId: chain.id,
      blockTime: chain.blockTime,
      origin,
      tokens,
      heartbeat,
      pollingInterval,
      sightings,
      poll: (request) => askRelay({ method: followMethod, params: [request] }) as Promise<Update[]>,
    },
    askWith(authorizedHttp({ ...toRelay, batch })),
  )
  const { stream, subscribe, announcedBlock } = streaming

  const transport = (parameters: ClientOptions): ReturnType<SocketTransport> => {
    const { config } = http(parameters)
    const usual = ((parameters.batch ?? batch) ? batchedHttp : http)({
      ...parameters,
      retryCount: 0,
    }).request
    const uid = `${Math.random()}`

    function requestFor({ method, params }: NodeCall): EIP1193RequestFn {
      const waits = method === 'eth_sendRawTransactionSync'
      if (!waits && (method !== 'eth_getLogs' || direct)) return usual
      const timeout = waits ? miningTime(params, chain.blockTime) + 5000 : logsTime
      // Calls that may take long stay out of batches, which they would hold up.
      return http({ ...once, timeout: parameters.timeout ?? timeout }).request
    }

    const call: EIP1193RequestFn = (args, options) => {
      const retries = {
        retryCount: options?.retryCount ?? parameters.retryCount,
        signal: options?.signal,
      }
      const send: AskNode = (call) => {
        // A call must not join an identical one that left before the tab saw its newest block.
        const own = { ...options, retryCount: 0, uid: uid + formatSeen(sightings.newest()) }
        return withRetries(() => requestFor(call)(call as never, own), retries)
      }
      return (announcedBlock(args) ?? calls(args as NodeCall, send)) as never
    }
    return {
      // viem's watchers subscribe only on a transport of this type.
      config: { ...config, key: 'rpcPass', name: 'RPC Pass', type: 'webSocket' },
      request: call,
      // No `url`: wagmi would hand it to connectors, which call it without a token.
      value: { subscribe },
    }
  }
  return Object.assign(transport, { stream })
}

import type { Chain, EIP1193RequestFn, Transport } from 'viem'
import type { Request } from '../follow/node'
import { authorizedHttp } from './authorized-http'
import type { SocketOptions } from './socket'
import { createStream, type Stream } from './stream'
import { createSubscriptions, type Subscribe } from './subscriptions'

type TransportOptions = Omit<SocketOptions, 'chainId'> & {
  chain: Chain
  /** A provider that checks tokens itself. Without one, calls go through the relay. */
  direct?: { url: string; scheme: string } | undefined
  /** Whether calls made in the same tick share a request. @default false */
  batch?: boolean | undefined
  /** Milliseconds between polls without a socket. @default half the block time, 1000 to 4000 */
  pollingInterval?: number | undefined
}

type PassTransport = Transport<'webSocket', { subscribe: Subscribe }> & { stream: Stream }

/** A viem transport for one chain: calls over HTTP, subscriptions over the relay's socket. */
export function passTransport(options: TransportOptions): PassTransport {
  const { chain, origin, tokens, direct, batch, heartbeat } = options
  const { pollingInterval = Math.min(Math.max((chain.blockTime ?? 0) / 2, 1000), 4000) } = options
  const http = authorizedHttp({
    url: direct?.url ?? `${origin}/api/rpc/${chain.id}`,
    scheme: direct?.scheme ?? 'Bearer ',
    direct: Boolean(direct),
    tokens,
    batch,
  })
  // The stream has its own retries.
  const request = http({ chain, retryCount: 0 }).request as Request
  const socket = { chainId: chain.id, origin, tokens, heartbeat }
  const stream = createStream({ ...socket, request, pollingInterval })
  const { subscribe, announcedBlock } = createSubscriptions(stream, request)

  const transport: Transport<'webSocket', { subscribe: Subscribe }> = (parameters) => {
    const { config, request: send } = http(parameters)
    const call: EIP1193RequestFn = (args, options) =>
      (announcedBlock(args) ?? send(args, options)) as never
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

import type { Chain, EIP1193RequestFn, Transport } from 'viem'
import { chainIsOff } from '../../protocol/chain-is-off'
import { chainIdIn } from '../../protocol/methods'
import { sleep } from '../../protocol/timing'
import type { Subscribe } from '../stream/subscriptions'
import { pauseWhenHidden } from './hidden'
import { connectToRelay } from './own-relay'
import { getTab, transportOf } from './tab'

export type RpcPassOptions = {
  /** Whether calls made in the same tick share a request. @default false */
  batch?: boolean | undefined
  /** Whether a tab that has been hidden for a minute stops streaming until it is shown. @default false */
  pauseWhenHidden?: boolean | undefined
  /** How often a call that may yet succeed is sent again. @default 3 */
  retryCount?: number | undefined
  /** Milliseconds for each try. @default 10_000 */
  timeout?: number | undefined
  /** For a page with no server of its own: the address of a relay that signs tokens. */
  url?: string | undefined
}

export type RpcPassTransport = Transport<'webSocket', { subscribe: Subscribe }>

type Connected = ReturnType<RpcPassTransport>

/** The transport in a browser. It needs nothing until its first call, so it can be made at import. */
export function rpcPass({ url, ...options }: RpcPassOptions = {}): RpcPassTransport {
  if (url !== undefined) connectToRelay(url)
  return (parameters) => {
    let connected: Connected | undefined

    function connect(id?: number): Connected {
      const chain = parameters.chain ?? ({ id } as Chain)
      const transport = transportOf(getTab(), chain)
      if (!transport) throw chainIsOff(chain.id)
      if (options.pauseWhenHidden && globalThis.document)
        pauseWhenHidden(getTab(), transport.stream)
      // A paymaster client has no chain, and may serve several.
      if (!connected || !parameters.chain) connected = transport({ ...parameters, ...options })
      return connected
    }

    const request: EIP1193RequestFn = async (args, options) => {
      // With no <RpcPass> on the page, the first token brings the settings. Otherwise there is no
      // wait: a block that is being announced must be asked for in the same tick.
      if (!getTab().config) await getTab().tokens.get()
      return connect(chainIdIn(args)).request(args as never, options)
    }
    const subscribe: Subscribe = async (args) => {
      let told: unknown
      // A watcher subscribes only once, so it must outlast a first token that fails.
      for (const tab = getTab(); !tab.config; )
        await tab.tokens.get().catch((error) => {
          if (error !== told) args.onError?.(error)
          told = error
          return sleep(1000)
        })
      return (connect().value as { subscribe: Subscribe }).subscribe(args)
    }
    return {
      config: { ...options, key: 'rpcPass', name: 'RPC Pass', type: 'webSocket', request },
      request,
      value: { subscribe },
    }
  }
}

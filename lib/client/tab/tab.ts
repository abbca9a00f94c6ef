import type { Config } from 'wagmi'
import { chains } from '../../chains'
import { fromRpcError, type RpcErrorObject } from '../../protocol/errors'
import type { Grant, PublicConfig } from '../../protocol/wire'
import type { Stream } from '../stream/stream'
import { post } from '../token/post'
import { createTokenStore, type TokenState, type TokenStore } from '../token/token-store'
import { type PassTransport, passTransport } from '../transport/pass-transport'

/** What the server renders into the page. */
export type Boot = { config: PublicConfig; grant?: Grant; refusal?: RpcErrorObject }

export type Pass = {
  config: PublicConfig
  /** What goes before `/api/rpc`: `RPC_RELAY_URL`, or else the page's origin and any `basePath`. */
  relayUrl: string
  tokens: TokenStore
  streams: Map<number, Stream>
  wagmi: Config
}

/** A tab's token and transports. It has no `config` until a page or `/api/token` has told it. */
export type Tab = Omit<Pass, 'config' | 'wagmi'> & {
  config?: PublicConfig
  transports: Map<number, PassTransport>
  /** While it is, a token is renewed only when one is used. */
  isPaused?: boolean
}

export type ConfiguredTab = Tab & { config: PublicConfig }

// Next has no public name for `basePath`; its own router reads this one.
const basePath = process.env.__NEXT_ROUTER_BASEPATH ?? ''

let shared: Tab | undefined
let onOpened: (tab: Tab) => void
/** Settles once something has needed a token. A page that reads no chain never asks for one. */
export const opened = new Promise<Tab>((resolve) => {
  onOpened = resolve
})

/**
 * One for the life of a tab, so the token in a cached page never replaces a newer one. On the
 * server, one for each render: visitors must not share a token.
 */
export function getTab(boot?: Boot): Tab {
  const initial = { grant: boot?.grant, error: boot?.refusal && fromRpcError(boot.refusal) }
  if (typeof window === 'undefined') return configure(createTab(basePath, initial, 0), boot?.config)
  if (!shared) {
    const [page] = performance.getEntriesByType('navigation') as PerformanceNavigationTiming[]
    const age = performance.now() - (page?.responseStart ?? 0)
    shared = createTab(location.origin + basePath, initial, age)
    onOpened(shared)
  }
  return configure(shared, boot?.config)
}

function createTab(baseUrl: string, initial: TokenState, initialAge: number): Tab {
  async function fetchToken(challenge?: string): Promise<Grant> {
    const body = { challenge, config: tab.config ? undefined : true }
    const url = `${baseUrl}/api/token`
    const { config, ...grant } = await post<Grant & { config?: PublicConfig }>(url, { body })
    configure(tab, config)
    return grant
  }
  const tokens = createTokenStore({ initial, initialAge, fetchToken })
  const tab: Tab = { relayUrl: baseUrl, tokens, streams: new Map(), transports: new Map() }
  return tab
}

function configure(tab: Tab, config: PublicConfig | undefined): Tab {
  if (tab.config || !config) return tab
  tab.config = config
  tab.relayUrl = config.relayUrl ?? tab.relayUrl
  for (const { id, directUrl } of config.chains) {
    const chain = chains.find((known) => known.id === id)
    if (!chain) continue
    const direct = directUrl ? { url: directUrl, scheme: config.directScheme } : undefined
    const transport = passTransport({ chain, origin: tab.relayUrl, tokens: tab.tokens, direct })
    tab.transports.set(id, transport)
    tab.streams.set(id, transport.stream)
  }
  return tab
}

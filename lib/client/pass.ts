import type { Chain } from 'viem'
import type { Config } from 'wagmi'
import { chains as knownChains } from '../chains'
import { fromRpcError, type RpcErrorObject } from '../protocol/errors'
import type { Grant, PublicConfig } from '../protocol/wire'
import { post } from './post'
import type { Stream } from './stream'
import { createTokenStore, type TokenStore } from './token-store'
import { passTransport } from './transport'
import { createWagmiConfig } from './wagmi-config'

/** What the server renders into the page. */
export type Boot = { config: PublicConfig; grant?: Grant; refusal?: RpcErrorObject }

export type Pass = {
  config: PublicConfig
  tokens: TokenStore
  streams: Map<number, Stream>
  wagmi: Config
}

let shared: Pass | undefined

/**
 * One for the life of a tab, so a wallet stays connected and the token in a cached page never
 * replaces a newer one. On the server, one for each render: visitors must not share a token.
 */
export function getPass(boot: Boot): Pass {
  if (typeof window === 'undefined') return createPass(boot, '', 0)
  const [navigation] = performance.getEntriesByType('navigation') as PerformanceNavigationTiming[]
  shared ??= createPass(boot, location.origin, performance.now() - (navigation?.responseStart ?? 0))
  return shared
}

function createPass({ config, grant, refusal }: Boot, origin: string, initialAge: number): Pass {
  const tokens = createTokenStore({
    initial: { grant, error: refusal && fromRpcError(refusal) },
    initialAge,
    fetchToken: (challenge) => post(`${origin}/api/token`, { body: { challenge } }),
  })
  const routes = config.chains.map(({ id, directUrl }) => {
    const chain = knownChains.find((known) => known.id === id) as Chain
    const direct = directUrl ? { url: directUrl, scheme: config.directScheme } : undefined
    return { chain, transport: passTransport({ chain, origin, tokens, direct }) }
  })
  return {
    config,
    tokens,
    streams: new Map(routes.map(({ chain, transport }) => [chain.id, transport.stream])),
    wagmi: createWagmiConfig(
      routes.map(({ chain }) => chain) as [Chain, ...Chain[]],
      Object.fromEntries(routes.map(({ chain, transport }) => [chain.id, transport])),
    ),
  }
}

import { useQuery } from '@tanstack/react-query'
import { useSyncExternalStore } from 'react'
import type { TokenState, TokenStore } from './token-store'

/** Renews the token when it is due, and checks on it when the tab or the network comes back. */
export function useTokenRefresh(tokens: TokenStore): TokenState {
  useQuery({
    queryKey: ['rpc-pass', 'token'],
    // The token stays out of the query cache, which an app may persist.
    queryFn: () => tokens.check().then(() => null),
    refetchInterval: () => Number.isFinite(tokens.dueIn()) && Math.max(tokens.dueIn(), 50),
    refetchIntervalInBackground: true,
    refetchOnWindowFocus: 'always',
    refetchOnReconnect: 'always',
    networkMode: 'always',
  })
  return useSyncExternalStore(tokens.state.subscribe, tokens.state.get, tokens.state.get)
}

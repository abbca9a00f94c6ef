'use client'

import { QueryClient, QueryClientProvider, useQueryClient } from '@tanstack/react-query'
import { lazy, type ReactNode, Suspense, useEffect, useState } from 'react'
import { WagmiProvider } from 'wagmi'
import { judge } from '../protocol/verdict'
import { PassContext } from './hooks'
import { type Boot, getPass, type Pass } from './pass'
import { needsChallenge } from './token-store'
import { useTokenRefresh } from './use-token-refresh'
import { useWake } from './use-wake'

const Challenge = lazy(() => import('./challenge'))

/** As by default, but a spent quota shows at once. */
const retry = (failures: number, error: Error): boolean => failures < 3 && judge(error) !== 'denied'

export function RpcPassProvider(props: { boot: Boot; children: ReactNode }): ReactNode {
  const [pass] = useState(() => getPass(props.boot))
  const [queryClient] = useState(() => new QueryClient({ defaultOptions: { queries: { retry } } }))
  useWake(pass)
  return (
    <PassContext value={pass}>
      <WagmiProvider config={pass.wagmi}>
        <QueryClientProvider client={queryClient}>
          <TokenKeeper pass={pass} />
          {props.children}
        </QueryClientProvider>
      </WagmiProvider>
    </PassContext>
  )
}

/** Keeps the token fresh, and tells the visitor when it cannot. */
function TokenKeeper({ pass: { tokens, config } }: { pass: Pass }): ReactNode {
  const { error } = useTokenRefresh(tokens)
  const queryClient = useQueryClient()
  const failing = Boolean(error)

  useEffect(() => {
    if (!failing) return
    // Reads that gave up for want of a token can work now.
    return () =>
      void queryClient.invalidateQueries({ predicate: ({ state }) => state.status === 'error' })
  }, [failing, queryClient])

  if (!error) return null
  const willRetry = Number.isFinite(tokens.dueIn())
  return (
    <div role="alert" className="rpc-pass-notice" data-code={error.code}>
      <p>
        {error.message}
        {willRetry && ' This page will try again by itself.'}
      </p>
      {needsChallenge(error) && config.turnstileSiteKey && (
        <Suspense>
          <Challenge siteKey={config.turnstileSiteKey} onPass={tokens.renew} />
        </Suspense>
      )}
    </div>
  )
}

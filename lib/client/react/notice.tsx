import { lazy, type ReactNode, Suspense, useSyncExternalStore } from 'react'
import type { ConfiguredTab } from '../tab/tab'
import { needsChallenge } from '../token/token-store'
import { useTokenRefresh } from './use-token-refresh'

const Challenge = lazy(() => import('./challenge'))

/** Tells the visitor when there is no token to be had. */
export function Notice({ tab: { tokens, config } }: { tab: ConfiguredTab }): ReactNode {
  const { error } = useSyncExternalStore(tokens.state.subscribe, tokens.state.get, tokens.state.get)
  // What this promises must hold in an app that does not call the hook itself.
  useTokenRefresh()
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

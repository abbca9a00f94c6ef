'use client'

import { createContext, useContext, useMemo, useSyncExternalStore } from 'react'
import { useChainId, useConfig } from 'wagmi'
import type { StreamState } from '../stream/stream-status'
import type { ConfiguredTab, Pass } from '../tab/tab'

export const TabContext = createContext<ConfiguredTab | undefined>(undefined)

export function useTab(): ConfiguredTab {
  const tab = useContext(TabContext)
  if (!tab) throw new Error('This component must be inside <RpcPass>: see your layout.')
  return tab
}

/** The parts behind the transport. Reading a chain never needs them. */
export function usePass(): Pass {
  const [tab, wagmi] = [useTab(), useConfig()]
  return useMemo(() => ({ ...tab, wagmi }), [tab, wagmi])
}

const idle: StreamState = { status: 'idle' }

/** How subscriptions are arriving on a chain, by default the current one. */
export function useStreamState(chainId?: number): StreamState {
  const current = useChainId()
  const state = useTab().streams.get(chainId ?? current)?.state
  // A wallet can take wagmi to a chain that is off, which is no fault of the caller's.
  if (!state && chainId !== undefined) throw new Error(`Chain ${chainId} is not configured.`)
  const getIdle = (): StreamState => idle
  return useSyncExternalStore(state?.subscribe ?? never, state?.get ?? getIdle, getIdle)
}

const never = () => (): void => {}

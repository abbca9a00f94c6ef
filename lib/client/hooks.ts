import { createContext, useContext, useSyncExternalStore } from 'react'
import { useChainId } from 'wagmi'
import type { Pass } from './pass'
import type { StreamState } from './stream-status'

export const PassContext = createContext<Pass | undefined>(undefined)

/** The parts behind the wagmi config. Reading a chain never needs them. */
export function usePass(): Pass {
  const pass = useContext(PassContext)
  if (!pass) throw new Error('This component must be inside <RpcPass>: see app/layout.tsx.')
  return pass
}

const idle: StreamState = { status: 'idle' }

/** How subscriptions are arriving on a chain, by default the current one. */
export function useStreamState(chainId?: number): StreamState {
  const current = useChainId()
  const stream = usePass().streams.get(chainId ?? current)
  if (!stream) throw new Error(`Chain ${chainId} is not configured.`)
  return useSyncExternalStore(stream.state.subscribe, stream.state.get, () => idle)
}

'use client'

import { useEffect, useState } from 'react'
import type { Config } from 'wagmi'
import type { PublicConfig } from '../../protocol/wire'
import { useTab } from './hooks'

/** wagmi starts on its first chain, but only the server's settings say which chains are on. */
export function useEnabledChain(wagmi: Config): void {
  const { config } = useTab()
  // While rendering, so that the server's HTML and the first calls are for the right chain.
  useState(() => moveToEnabled(wagmi, config))
  useEffect(() => {
    const move = (): void => moveToEnabled(wagmi, config)
    move()
    return wagmi.subscribe(({ chainId }) => chainId, move)
  }, [wagmi, config])
}

function moveToEnabled(wagmi: Config, config: PublicConfig): void {
  const enabled = wagmi.chains.filter((chain) => config.chains.some(({ id }) => id === chain.id))
  const [first] = enabled
  if (first && !enabled.some(({ id }) => id === wagmi.state.chainId))
    wagmi.setState((state) => ({ ...state, chainId: first.id }))
}

import type { Chain } from 'viem'
import { useChainId, useConfig } from 'wagmi'
import { usePass } from '@/lib/client/hooks'

/** The current chain, and where its HTTP calls go. */
export function useChain(): { chain: Chain; url: string; direct: boolean } {
  const chainId = useChainId()
  const { chains } = useConfig()
  const directUrl = usePass().config.chains.find(({ id }) => id === chainId)?.directUrl
  return {
    chain: chains.find(({ id }) => id === chainId) ?? chains[0],
    url: directUrl ?? `/api/rpc/${chainId}`,
    direct: Boolean(directUrl),
  }
}

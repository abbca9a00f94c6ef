import type { Chain } from 'viem'
import { anvil, base, mainnet, sepolia } from 'viem/chains'

/**
 * The chains the app knows, first choice first. One is on when `RPC_DIRECT_<id>` or
 * `RPC_UPSTREAM_<id>` is set.
 */
export const chains: readonly Chain[] = [mainnet, base, sepolia, anvil]

import type { Chain, Transport } from 'viem'
import { type Config, createConfig } from 'wagmi'

/** The app's wagmi config. Add connectors here; wallets that announce themselves need none. */
export function createWagmiConfig(
  chains: [Chain, ...Chain[]],
  transports: Record<number, Transport>,
): Config {
  return createConfig({ chains, transports, ssr: true })
}

import type { ReactNode } from 'react'
import { BreakIt } from './break-it'
import { Timeline } from './timeline'
import { TokenCard } from './token-card'
import { TransfersCard } from './transfers-card'
import { WalletCard } from './wallet-card'

/** The cards that the first block need not wait for. */
export default function Extras(): ReactNode {
  return (
    <>
      <TokenCard />
      <Timeline />
      <BreakIt />
      <WalletCard />
      <TransfersCard />
    </>
  )
}

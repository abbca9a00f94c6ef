import { lazy, type ReactNode, Suspense } from 'react'
import { useConnectors } from 'wagmi'
import { Card } from './card'

const Wallet = lazy(() => import('./wallet'))

export function WalletCard(): ReactNode {
  const found = useConnectors().length > 0
  return (
    <Card title="Wallet" size="half">
      {found ? (
        <Suspense>
          <Wallet />
        </Suspense>
      ) : (
        <p className="note">
          No wallet found. With MetaMask, Coinbase Wallet or Rabby installed, you can connect it
          here and read its balance under the same token.
        </p>
      )}
    </Card>
  )
}

import type { ReactNode } from 'react'
import { type Address, formatUnits } from 'viem'
import {
  useBalance,
  useConnect,
  useConnection,
  useConnectors,
  useDisconnect,
  useSendTransaction,
  useWaitForTransactionReceipt,
} from 'wagmi'
import { explain, shorten } from './format'
import { useChain } from './use-chain'

export default function Wallet(): ReactNode {
  const { address } = useConnection()
  const connectors = useConnectors()
  const { mutate: connect, error } = useConnect()
  const { chain } = useChain()
  if (address) return <Account address={address} />
  return (
    <>
      <div className="line">
        {connectors.map((connector) => (
          <button
            key={connector.uid}
            type="button"
            onClick={() => connect({ connector, chainId: chain.id })}
          >
            Connect {connector.name}
          </button>
        ))}
      </div>
      <Failure error={error} />
    </>
  )
}

function Account({ address }: { address: Address }): ReactNode {
  const { chain } = useChain()
  const balance = useBalance({ address, chainId: chain.id, query: { refetchInterval: 5000 } })
  const { mutate: disconnect } = useDisconnect()
  const { mutate: send, data: hash, error } = useSendTransaction()
  const receipt = useWaitForTransactionReceipt({ hash, chainId: chain.id })
  // A demo should not invite anyone to spend real gas.
  const isPlayMoney = chain.testnet || chain.id === 31337
  return (
    <>
      <p className="line">
        <code data-testid="wallet-address">{shorten(address)}</code>
        <strong data-testid="wallet-balance">
          {balance.data
            ? `${formatUnits(balance.data.value, balance.data.decimals)} ${balance.data.symbol}`
            : '…'}
        </strong>
      </p>
      <div className="line">
        {isPlayMoney && (
          <button type="button" onClick={() => send({ to: address, value: 0n, chainId: chain.id })}>
            Send 0 {chain.nativeCurrency.symbol} to myself
          </button>
        )}
        <button type="button" onClick={() => disconnect()}>
          Disconnect
        </button>
      </div>
      {hash && (
        <p className="note" data-testid="wallet-receipt" role="status">
          <code>{shorten(hash)}</code>{' '}
          {receipt.data
            ? `${receipt.data.status} in block ${receipt.data.blockNumber}`
            : 'is pending'}
        </p>
      )}
      <Failure error={error ?? receipt.error ?? balance.error} />
    </>
  )
}

function Failure({ error }: { error: Error | null }): ReactNode {
  if (!error) return null
  return (
    <p className="note" data-tone="bad" role="alert">
      {explain(error)}
    </p>
  )
}

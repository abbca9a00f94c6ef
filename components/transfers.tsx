import { type ReactNode, useState } from 'react'
import { type Address, erc20Abi } from 'viem'
import { useWatchContractEvent } from 'wagmi'
import { ScrollList } from './card'
import { explain, shorten } from './format'

type Row = { id: string; block: string; to: string; value: string }

export default function Transfers({ address }: { address: Address }): ReactNode {
  const [rows, setRows] = useState<Row[]>([])
  const [error, setError] = useState<Error>()
  useWatchContractEvent({
    address,
    abi: erc20Abi,
    eventName: 'Transfer',
    onLogs(logs) {
      setError(undefined)
      for (const { blockHash, blockNumber, transactionHash, logIndex, args, removed } of logs) {
        // Some chains count logs afresh in each transaction.
        const id = `${blockHash}:${transactionHash}:${logIndex}`
        const row = { id, block: `${blockNumber}`, to: args.to ?? '', value: `${args.value ?? ''}` }
        // `removed` means that a reorg undid it.
        setRows((rows) =>
          removed ? rows.filter((each) => each.id !== id) : [row, ...rows].slice(0, 30),
        )
      }
    },
    onError: setError,
  })
  return (
    <ScrollList label="Transfers, newest first">
      {error && <li data-tone="warn">{explain(error)}</li>}
      {rows.length === 0 && <li className="note">Waiting for a transfer</li>}
      {rows.map(({ id, block, to, value }) => (
        <li key={id} data-testid="transfer-row" data-value={value}>
          <strong>{block}</strong>
          <code>to {shorten(to)}</code>
          <span className="note">{value}</span>
        </li>
      ))}
    </ScrollList>
  )
}

import { type ReactNode, useState } from 'react'
import { useWatchBlocks } from 'wagmi'
import { Card, ScrollList } from './card'
import { explain, shorten } from './format'

type Row = { number: bigint; hash: string; transactions: number }

export function RecentBlocks(): ReactNode {
  const [rows, setRows] = useState<Row[]>([])
  const [error, setError] = useState<Error>()
  useWatchBlocks({
    onBlock({ number, hash, transactions }) {
      const row = { number, hash, transactions: transactions.length }
      // After a reorg, a block takes the place of those at its height and above.
      setRows((rows) => [row, ...rows.filter((older) => older.number < number)].slice(0, 30))
    },
    onError: setError,
  })
  return (
    <Card title="Recent blocks">
      {error && (
        <p className="note" data-tone="warn" role="status">
          {explain(error)}
        </p>
      )}
      <ScrollList label="Blocks, newest first">
        {rows.length === 0 && <li className="note">Waiting for the next block</li>}
        {rows.map(({ number, hash, transactions }) => (
          <li key={hash} data-testid="block-row" data-number={number.toString()}>
            <strong>{number.toString()}</strong>
            <code>{shorten(hash)}</code>
            <span className="note">{transactions} tx</span>
          </li>
        ))}
      </ScrollList>
    </Card>
  )
}

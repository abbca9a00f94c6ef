import type { Update } from '../chain/cursor'
import type { NodeCall } from '../chain/node'
import type { Seen } from '../chain/seen'

/** What a tab has seen of one chain. */
export type Sightings = {
  /** The newest block. The same object for as long as it stays the newest. */
  newest(): Seen
  /** Takes note of an update's logs, and of its heads if they are watched. Only a reorg steps back. */
  streamed(update: Update, withHeads: boolean): void
  /** Takes note of whatever blocks an answer shows. */
  answered(call: NodeCall, result: unknown): void
  /** No node has `seen`. Unless a newer block has come since, the chain has gone back. */
  retract(seen: Seen): void
  /** Whether `call` asks for a block or a transaction that the tab has seen mined. */
  includes(call: NodeCall): boolean
}

type Sighted = {
  number?: string
  hash?: string
  blockNumber?: string
  blockHash?: string
  transactionHash?: string
  removed?: boolean
}

const none: Seen = { number: 0 }
/** Milliseconds after which even a provider's slowest node must have a block. */
const lifetime = 60_000
const maxHashes = 500

export function createSightings(): Sightings {
  const hashes = new Set<unknown>()
  let newest = none
  let seenAt = 0

  const current = (): Seen => (performance.now() - seenAt < lifetime ? newest : none)

  function note(item: Sighted | null | undefined): void {
    const number = Number(item?.blockNumber ?? item?.number)
    // A transaction that is still pending.
    if (Number.isNaN(number)) return
    const named = item?.blockNumber ? item.blockHash : item?.hash
    // A receipt from before its block is sealed has zeros for a hash.
    const hash = Number(named) > 0 ? named : undefined
    for (const each of [hash, item?.transactionHash]) {
      hashes.delete(each)
      if (each && !item?.removed) hashes.add(each)
    }
    for (const oldest of hashes) if (hashes.size <= maxHashes || !hashes.delete(oldest)) break

    const before = current()
    if (item?.removed || number < before.number) return
    seenAt = performance.now()
    if (number !== before.number || (hash && hash !== before.hash)) newest = { number, hash }
  }

  function retract(seen: Seen): void {
    if (newest !== seen) return
    newest = none
    hashes.clear()
  }

  return {
    newest: current,
    streamed({ start, back, logs = [], headers = [], tip }, withHeads) {
      if (newest.number > (start?.height ?? back ?? Infinity)) retract(newest)
      for (const part of logs) for (const log of part.logs) note(log)
      if (withHeads) for (const head of [...headers, tip]) note(head)
    },
    answered({ method, params }, result) {
      if (params?.[0] === 'pending') return
      if (method === 'eth_blockNumber') note({ number: `${result}` })
      else if (
        /^eth_(get(BlockBy|BlockR|Logs|TransactionR|TransactionBy)|sendRawTransactionS)/.test(
          method,
        )
      )
        note((Array.isArray(result) ? result.at(-1) : result) as Sighted)
    },
    retract,
    includes: ({ params }) =>
      params?.some?.((param) => hashes.has((param as Sighted | null)?.blockHash ?? param)) ?? false,
  }
}
